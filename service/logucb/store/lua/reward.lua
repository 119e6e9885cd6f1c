-- Apply reports. KEYS[4] on are decision records. ARGV[6] packs, for each report, the index of its record,
-- the decision's offset there, and whether it is a click.
-- The result has each decision's header as it was before its report, or '' where there is no record.
local SHOWN, CLICKED, REPORTED, SERVED, HEADER_SIZE = 1, 2, 4, 32, 27
local reports, headers, items = ARGV[6], {}, {'\1'}

for at = 1, #reports, 9 do
  local index, offset, click = struct.unpack('<I4I4B', reports, at)
  local record = KEYS[4 + index]
  local header = redis.call('GETRANGE', record, offset, offset + HEADER_SIZE - 1)
  if #header < HEADER_SIZE then
    header = ''
  else
    local before, id_size, context_size, arm_size = struct.unpack('<BI2I4I4', header)
    local after = bit.bor(before, SHOWN, REPORTED, click * CLICKED)
    if after ~= before then redis.call('SETRANGE', record, offset, string.char(after)) end
    local learned = bit.band(after - before, SHOWN + CLICKED)
    if learned ~= 0 then
      local last = offset + HEADER_SIZE + id_size + context_size + arm_size - 1
      local flags = learned + bit.band(before, SERVED)
      items[#items + 1] = string.char(flags) .. redis.call('GETRANGE', record, offset + 1, last)
    end
  end
  headers[#headers + 1] = header
end

if #items > 1 then append(table.concat(items)) end
finish_write()
return reply(headers)
