-- Replace the checkpoint, and trim the stream behind the one that is replaced.
-- ARGV: the new checkpoint's entry id, token and bytes; the first bytes and the entry id of the old one, as
-- the caller checked it; how many bytes those are at most; the key's lifetime in milliseconds, or 0.
local meta, events, checkpoint = KEYS[1], KEYS[2], KEYS[3]

if redis.call('GETRANGE', checkpoint, 0, ARGV[6] - 1) ~= ARGV[4] then return 0 end
-- A replica may hold a history that the store has lost. That one must not be saved.
local entry = redis.call('XRANGE', events, ARGV[1], ARGV[1])[1]
if not entry or entry[2][4] ~= ARGV[2] then return 0 end

redis.call('SET', checkpoint, ARGV[3])
if ARGV[7] ~= '0' then redis.call('PEXPIRE', checkpoint, ARGV[7]) end
redis.call('HSET', meta, 'checkpoint', ARGV[2])
redis.call('XTRIM', events, 'MINID', ARGV[5])
return 1
