-- Replace the checkpoint, and trim the stream behind the one that is replaced.
-- ARGV: the new checkpoint's entry id, token and bytes; the first bytes and the entry id of the old one, as
-- the caller checked it; how many bytes those are at most; the key's lifetime in milliseconds, or 0; the
-- revision of the settings that it was learned under.
-- With KEYS[4], upload.lua has put the new bytes there, and ARGV[3] is their number.
local meta, events, checkpoint = KEYS[1], KEYS[2], KEYS[3]
local upload = KEYS[4]

local function refuse()
  if upload then redis.call('UNLINK', upload) end
  return 0
end

-- Replicas agree after a change of settings because they all start from the checkpoint that was there then.
if (redis.call('HGET', meta, 'revision') or '') ~= ARGV[8] then return refuse() end
if redis.call('GETRANGE', checkpoint, 0, ARGV[6] - 1) ~= ARGV[4] then return refuse() end
-- A replica may hold a history that the store has lost. That one must not be saved.
local entry = redis.call('XRANGE', events, ARGV[1], ARGV[1])[1]
if not entry or entry[2][4] ~= ARGV[2] then return refuse() end

if upload then
  -- After a failover, the new master may lack the last pieces.
  if redis.call('STRLEN', upload) ~= tonumber(ARGV[3]) then return refuse() end
  redis.call('RENAME', upload, checkpoint)
  redis.call('PERSIST', checkpoint)
else
  redis.call('SET', checkpoint, ARGV[3])
end
if ARGV[7] ~= '0' then redis.call('PEXPIRE', checkpoint, ARGV[7]) end
redis.call('HSET', meta, 'checkpoint', ARGV[2])
redis.call('XTRIM', events, 'MINID', ARGV[5])
return 1
