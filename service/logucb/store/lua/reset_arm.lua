-- Add an entry that resets one arm, dated by the store's clock. Running it again adds nothing.
-- KEYS[4]: the request's key. ARGV[6]: the payload, of one item; 7: how many seconds the key lives.
local TIME_AT = 13
if redis.call('SET', KEYS[4], '', 'NX', 'EX', ARGV[7]) then
  local now = struct.pack('<d', time[1] + time[2] / 1e6)
  append(string.sub(ARGV[6], 1, TIME_AT - 1) .. now .. string.sub(ARGV[6], TIME_AT + 8))
end
finish_write()
return reply(0)
