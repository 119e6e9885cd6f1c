-- The layout of a payload's items, which store/entries.py describes. Offsets count from 0.
local HEADER_SIZE, LIST_HEADER_SIZE, LISTED = 27, 37, 2 ^ 31

-- Whether the header at this offset is a placement's, as the top bit of the context's size says.
local function is_listed(data, offset)
  return (string.byte(data, offset + 7) or 0) >= 128
end

-- The value in the header at this offset, or nil if it has none.
local function value_at(data, offset)
  if not is_listed(data, offset) then return nil end
  local value = struct.unpack('<d', data, offset + HEADER_SIZE + 3)
  return value >= 0 and value or nil
end

-- A record's item, without its flags. A placement becomes a list of one, with its own copy of the context.
local function copy_item(record, offset, header)
  local _, id_size, context_size, arm_size = struct.unpack('<BI2I4I4', header)
  if context_size < LISTED then
    return redis.call('GETRANGE', record, offset + 1, offset + HEADER_SIZE + id_size + context_size + arm_size - 1)
  end
  local position, count = string.byte(header, HEADER_SIZE + 1, HEADER_SIZE + 2)
  local start = offset - position * LIST_HEADER_SIZE
  local headers_size = count * LIST_HEADER_SIZE
  local front = redis.call('GETRANGE', record, start, start + headers_size + context_size - LISTED - 1)
  local arm_at = start + #front
  for place = 0, position - 1 do
    local _, other_id, _, other_arm = struct.unpack('<BI2I4I4', front, place * LIST_HEADER_SIZE + 1)
    arm_at = arm_at + other_id + other_arm
  end
  return string.sub(header, 2, HEADER_SIZE + 1) .. '\1' .. string.sub(header, HEADER_SIZE + 3)
    .. string.sub(front, headers_size + 1) .. redis.call('GETRANGE', record, arm_at, arm_at + id_size + arm_size - 1)
end
