-- The notes of store/notes.py. A record may end with one that has a row for each decision: offset and weight.
local WEIGHTS_START, WEIGHT_ROW = HEADER_SIZE + 29, 8
local weights_by_record = {}

-- The rows of a record, or '' if it has no note, as when an older release wrote it.
local function weights_in(record)
  local size = struct.unpack('<I4', redis.call('GETRANGE', record, -4, -1))
  if size < WEIGHTS_START + 4 or size >= redis.call('STRLEN', record) then return '' end
  local note = redis.call('GETRANGE', record, -size, -5)
  local flags, id_size, context_size, data_size = struct.unpack('<BI2I4I4', note)
  if flags ~= 4 or id_size + context_size ~= 0 or data_size ~= size - HEADER_SIZE then return '' end
  return string.sub(note, WEIGHTS_START + 1)
end

-- The note that follows a click on the decision at this offset, or '' if the decision has no weight.
local function click_note(record, offset)
  weights_by_record[record] = weights_by_record[record] or weights_in(record)
  local rows = weights_by_record[record]
  local low, high = 0, math.floor(#rows / WEIGHT_ROW) - 1
  while low <= high do
    local middle = math.floor((low + high) / 2)
    local found, weight = struct.unpack('<I4f', rows, middle * WEIGHT_ROW + 1)
    if found == offset then return struct.pack('<BI2I4I4dffBf', 4, 0, 0, 5, 0, 1, 0, 2, weight) end
    if found < offset then low = middle + 1 else high = middle - 1 end
  end
  return ''
end
