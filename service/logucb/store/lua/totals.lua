-- Read the shadow sums in KEYS[1] and the log's totals in KEYS[2].
-- ARGV: the ids of the sums, and the names of their fields, each joined by spaces.
local sums = {}
for id in string.gmatch(ARGV[1], '%S+') do
  local fields = {}
  for name in string.gmatch(ARGV[2], '%S+') do fields[#fields + 1] = id .. ':' .. name end
  sums[#sums + 1] = redis.call('HMGET', KEYS[1], unpack(fields))
end
return {sums, redis.call('HGETALL', KEYS[2])}
