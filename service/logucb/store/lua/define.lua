-- Create, change, reset or delete a model, unless it has changed since the caller read it.
-- KEYS[4] on: the other keys that a reset or a delete removes.
-- ARGV[3] is also the new revision and, for a reset or a delete, the new epoch.
-- ARGV[6]: 'update', 'reset', 'delete', or 'repeat' for a change that is already made; 7: the revision that was
-- read; 8: what else must be as it was read, which is the checkpoint's first bytes for an update and the count
-- of edits for a reset; 9: how many bytes those are at most; 10: the settings, or ''; 11: the request's digest;
-- 12: a checkpoint to put in place, or ''; 13 and 14: for a reset, its token and the arms' vector length;
-- 15: an entry that no release without live changes can read.
local action, now = ARGV[6], string.format('%d.%06d', time[1], time[2])
local function field(name) return redis.call('HGET', meta, name) or '' end

if action ~= 'repeat' then
  if field('revision') ~= ARGV[7] then return 0 end
  if action == 'update' and redis.call('GETRANGE', checkpoint, 0, ARGV[9] - 1) ~= ARGV[8] then return 0 end
  if action == 'reset' and field('edits') ~= ARGV[8] then return 0 end

  if action ~= 'update' then
    -- A reset keeps the secret, so that the decision log still hears of clicks on earlier decisions.
    local secret = field('secret')
    for _, key in ipairs(KEYS) do redis.call('UNLINK', key) end
    -- `restored` keeps a release that knows nothing of resets from passing earlier clicks on.
    redis.call('HSET', meta, 'epoch', ARGV[3], 'reset', now, 'restored', now)
    if action == 'reset' then
      if secret ~= '' then redis.call('HSET', meta, 'secret', secret) end
      if ARGV[14] ~= '0' then redis.call('HSET', meta, 'arm_length', ARGV[14]) end
      redis.call('HSET', meta, 'head', ARGV[13], 'checkpoint', ARGV[13])
    end
  end

  redis.call('HDEL', meta, 'settings', 'deleted')
  if action == 'delete' then redis.call('HSET', meta, 'deleted', 1) end
  if ARGV[10] ~= '' then redis.call('HSET', meta, 'settings', ARGV[10]) end
  if ARGV[12] ~= '' then redis.call('SET', checkpoint, ARGV[12]) end
  redis.call('HSET', meta, 'revision', ARGV[3], 'request', ARGV[11])
  append(ARGV[15])
end
finish_write()
return 1
