-- Replace a model. The keys of shared.lua come first, then those to delete or fill.
-- ARGV[1]: 1 if learned state may be overwritten. Then come commands, each as its name, the index of its key,
-- the number of its other arguments, and those.
local meta = KEYS[1]
local learned = redis.call('HEXISTS', meta, 'head') + redis.call('EXISTS', KEYS[2], KEYS[3])
if ARGV[1] ~= '1' and learned > 0 and redis.call('HEXISTS', meta, 'deleted') == 0 then return 0 end
local epoch = redis.call('HGET', meta, 'epoch')

-- With every key gone, no later command can fail on a key's type.
for _, key in ipairs(KEYS) do redis.call('UNLINK', key) end
-- In the same epoch, replicas answer from their last model while they load this one.
if epoch then redis.call('HSET', meta, 'epoch', epoch) end
local at = 2
while at <= #ARGV do
  local last = at + 2 + ARGV[at + 2]
  redis.call(ARGV[at], KEYS[tonumber(ARGV[at + 1])], unpack(ARGV, at + 3, last))
  at = last + 1
end
local time = redis.call('TIME')
redis.call('HSET', meta, 'restored', string.format('%d.%06d', time[1], time[2]))
return 1
