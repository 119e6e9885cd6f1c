-- The start of the scripts that read or extend a model's stream.
-- ARGV: the caller's position (entry id, token), then for writes: a token for the new entry, a secret in case
-- the model has none, and how many milliseconds the model's keys are to live (0 is for ever).
-- A write's last argument is the epoch that the caller knows, or '*' for any.
local meta, events, checkpoint = KEYS[1], KEYS[2], KEYS[3]
local time = redis.call('TIME')

local function append(payload)
  local previous = redis.call('HGET', meta, 'head') or ''
  local entry_id = redis.call('XADD', events, '*', 'previous', previous, 'token', ARGV[3], 'payload', payload)
  redis.call('HSET', meta, 'head', ARGV[3])
  return entry_id
end

-- Every writing script ends with this, even a repeat that wrote nothing: WAIT covers only what came before
-- the connection's own last write.
local function finish_write()
  redis.call('HINCRBY', meta, 'writes', 1)
  redis.call('HSETNX', meta, 'secret', ARGV[4])
  if ARGV[5] ~= '0' then
    for _, key in ipairs({meta, events, checkpoint}) do redis.call('PEXPIRE', key, ARGV[5]) end
  end
end

-- The script's own result, and the entries that the caller lacks, up to a bound on the size of the reply.
local function reply(result)
  local state = redis.call('HMGET', meta, 'head', 'secret', 'context_length', 'arm_length', 'checkpoint',
    'epoch', 'revision')
  -- A checkpoint that was deleted counts as none, so that a replica saves another at once.
  if redis.call('EXISTS', checkpoint) == 0 then state[5] = false end
  local entries, after, bytes = {}, ARGV[1], 0
  local more = (state[1] or '') ~= ARGV[2]
  while more do
    local page = redis.call('XRANGE', events, '(' .. after, '+', 'COUNT', 16)
    for _, entry in ipairs(page) do
      local fields = entry[2]
      after = entry[1]
      entries[#entries + 1] = {after, fields[2] or '', fields[4] or '', fields[6] or ''}
      bytes = bytes + #(fields[6] or '')
    end
    more = #page == 16 and #entries < 1024 and bytes < 262144
  end
  return {result, time, state, entries}
end

-- What was meant for a model that has since been reset or deleted must not reach its successor.
local epoch = ARGV[3] and ARGV[#ARGV] or '*'
if epoch ~= '*' and epoch ~= (redis.call('HGET', meta, 'epoch') or '') then return reply(0) end
