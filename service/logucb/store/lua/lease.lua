-- Take or renew the right to run a challenger, and keep its checkpoint from expiring.
-- KEYS: the lease and the checkpoint. ARGV: the caller's token, and the two keys' lifetimes in milliseconds.
local holder = redis.call('GET', KEYS[1])
if holder and holder ~= ARGV[1] then return 0 end
redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2])
redis.call('PEXPIRE', KEYS[2], ARGV[3])
return 1
