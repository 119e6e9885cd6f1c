-- Note that the log is exported up to the entry ARGV[1], so that evicting that much loses nothing.
-- KEYS: the log and its totals.
local entry = redis.call('XRANGE', KEYS[1], ARGV[1], ARGV[1])[1]
local count = entry and entry[2][2] + entry[2][4] or 0
if count > tonumber(redis.call('HGET', KEYS[2], 'exported') or 0) then
  redis.call('HSET', KEYS[2], 'exported', string.format('%d', count))
end
return 0
