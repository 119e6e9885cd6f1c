-- Read the decision log's entries after the id ARGV[1], as far as their reward windows have closed.
-- KEYS: meta, the log and its outcomes. The result: the secret; the entries, up to a bound on their size, each
-- with its outcomes; the time; and when the next entry's window closes, or '' if there is none.
local time = redis.call('TIME')
local now_ms, after, entries, bytes, closes = time[1] * 1000 + math.floor(time[2] / 1000), ARGV[1], {}, 0, ''

while true do
  local entry = redis.call('XRANGE', KEYS[2], '(' .. after, '+', 'COUNT', 1)[1]
  closes = entry and entry[2][10] or ''
  if not entry or now_ms <= tonumber(closes) or #entries == 256 or bytes >= 262144 then break end
  local fields = entry[2]
  after, bytes = entry[1], bytes + #fields[12]
  local outcomes = redis.call('HGET', KEYS[3], fields[8])
  entries[#entries + 1] = {after, fields[2], fields[4], fields[8], fields[12], outcomes}
end
return {redis.call('HGET', KEYS[1], 'secret'), entries, now_ms, closes}
