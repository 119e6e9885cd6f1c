-- Apply reports. KEYS[4] and [5] are the shadow sums and the log's outcomes; then come decision records, each
-- followed by its scorecards. ARGV[6] packs, for each report, the index of its record, the decision's offset
-- there, whether it is a click, and when its window closes.
-- The result has each decision's header as it was before its report, or '' where there is no record or
-- the window has closed. The store's clock decides that, so an exported outcome is final.
local REPORTED, SERVED, LOGGED = 4, 32, 64
local reports, headers, items, version = ARGV[6], {}, {}, 1
local now_ms, scorecards, outcomes = time[1] * 1000 + time[2] / 1000, {}, {}
-- A restored snapshot lacks the impressions that came before it was restored, so their clicks must not count.
-- After a reset they teach nothing either, but the decision log, which a reset keeps, still hears of them.
local restored, reset = unpack(redis.call('HMGET', meta, 'restored', 'reset'))
restored, reset = restored ~= reset and tonumber(restored or 0) or 0, tonumber(reset or 0)

for at = 1, #reports, 17 do
  local index, offset, click, expiry = struct.unpack('<I4I4BI8', reports, at)
  local record = KEYS[6 + 2 * index]
  local header = redis.call('GETRANGE', record, offset, offset + LIST_HEADER_SIZE - 1)
  if not is_listed(header, 0) then header = string.sub(header, 1, HEADER_SIZE) end
  -- REPORTED alone marks the repeat of a request id, whose first answer has the only id that counts.
  if #header < HEADER_SIZE or now_ms > expiry or struct.unpack('<d', header, 12) < restored
    or bit.band(string.byte(header), SHOWN + REPORTED) == REPORTED then
    header = ''
  else
    local before = string.byte(header)
    local after = bit.bor(before, SHOWN, REPORTED, click * CLICKED)
    if after ~= before then redis.call('SETRANGE', record, offset, string.char(after)) end
    local learned = bit.band(after - before, SHOWN + CLICKED)
    if learned ~= 0 and struct.unpack('<d', header, 12) >= reset then
      local flags = learned + bit.band(before, SERVED)
      items[#items + 1] = string.char(flags) .. copy_item(record, offset, header)
      if bit.band(learned, CLICKED) ~= 0 then items[#items + 1] = click_note(record, offset) end
      version = math.max(version, string.byte(redis.call('GETRANGE', record, 0, 0)))
      scorecards[index] = scorecards[index] or redis.call('HGETALL', KEYS[7 + 2 * index])
      count_reward(scorecards[index], offset, learned, value_at(header, 0))
    end
    if learned ~= 0 and bit.band(before, LOGGED) ~= 0 then
      outcomes[record] = outcomes[record] or {}
      table.insert(outcomes[record], struct.pack('<I4B', offset, after))
    end
  end
  headers[#headers + 1] = header
end

for record, new in pairs(outcomes) do
  local nonce = string.sub(record, -24)
  local old = redis.call('HGET', KEYS[5], nonce)
  if old then redis.call('HSET', KEYS[5], nonce, old .. table.concat(new)) end
end
save_sums(KEYS[4])
if #items > 0 then append(string.char(version) .. table.concat(items)) end
finish_write()
return reply(headers)
