-- Add an entry. With KEYS[4] it is a group of decisions, and is kept there too, for their rewards; running
-- the script again then adds nothing. KEYS[5] to [10] and ARGV[10] to [13] are for evidence.lua, and each later
-- key is a request id.
-- ARGV[6]: the payload; 7 and 8: its vector lengths; 9: the record's expiry; 14: a thinned payload for the
-- stream, or ''; 15 on: the idempotency records.
-- The result is 0 if the lengths do not fit, and else two lists: each idempotency record that already existed,
-- after its index, and the samplers' debts.
local payload, record = ARGV[6], KEYS[4]
local lengths = {context_length = ARGV[7], arm_length = ARGV[8]}

local unfixed = {}
for field, length in pairs(lengths) do
  if length ~= '0' then
    local fixed = redis.call('HGET', meta, field)
    if fixed and fixed ~= length then return reply(0) end
    if not fixed then unfixed[field] = length end
  end
end

local earlier, repeats = {}, {}
for i = 11, #KEYS do
  local answers = ARGV[i + 4]
  local _, expiry = struct.unpack('<BI8', answers)
  local first = redis.call('SET', KEYS[i], answers, 'NX', 'GET', 'PXAT', string.format('%d', expiry))
  if first and first ~= answers then
    earlier[#earlier + 1] = {i - 11, first}
    local at = 10
    while at <= #answers do
      local _, size, _, _, offset = struct.unpack('<I4I4Bc12I4', answers, at)
      local count = is_listed(payload, offset) and string.byte(payload, offset + HEADER_SIZE + 2) or 1
      for place = 0, count - 1 do repeats[#repeats + 1] = offset + place * LIST_HEADER_SIZE end
      at = at + 33 + size
    end
  end
end

-- A repeated decision keeps its place, so that the others' offsets hold. It is marked as reported and not
-- shown, which no reward can bring about, so that it is not taken for one that was deferred.
if #repeats > 0 then
  table.sort(repeats)
  local parts, from = {}, 1
  for i, offset in ipairs(repeats) do
    parts[i] = string.sub(payload, from, offset) .. '\4'
    from = offset + 2
  end
  parts[#parts + 1] = string.sub(payload, from)
  payload = table.concat(parts)
end

-- However short the reward window, the record must outlive a retry of this script.
local expiry = string.format('%d', math.max(tonumber(ARGV[9]), (time[1] + 60) * 1000))
local debts = {'', ''}
if not record or redis.call('SET', record, payload, 'NX', 'PXAT', expiry) then
  for field, length in pairs(unfixed) do redis.call('HSET', meta, field, length) end
  -- The thinned payload counts every decision as new, so it is of no use if any is a repeat.
  local entry_id = append(record and #repeats == 0 and ARGV[14] ~= '' and ARGV[14] or payload)
  -- A reset copies the registered arms, and tells by this count that its copy is current.
  local REGISTER, RETIRE = 8, 16
  if bit.band(string.byte(payload, 2) or 0, REGISTER + RETIRE) ~= 0 then redis.call('HINCRBY', meta, 'edits', 1) end
  if record and ARGV[10] ~= '' then debts = keep_evidence(entry_id, payload, repeats) end
end
finish_write()
return reply({earlier, debts})
