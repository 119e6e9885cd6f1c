-- Store a challenger's scorecards, and add them to its sums. Running it again adds nothing.
-- KEYS: the sums, then records, each followed by its scorecards, and last the model's meta.
-- ARGV: the id of the pooled sums, the ids of the four others, then each record's rows for those four, and
-- last the epoch in which they were scored.
if (redis.call('HGET', KEYS[#KEYS], 'epoch') or '') ~= ARGV[#ARGV] then return 0 end
local PARTS = 4
for group = 1, (#KEYS - 2) / 2 do
  local record, scorecards = KEYS[2 * group], KEYS[2 * group + 1]
  local payload = redis.call('GET', record)
  -- An older replica scores under the pooled id. An empty scorecard there keeps both from counting a group.
  if payload and redis.call('HSETNX', scorecards, ARGV[1], '') == 1 then
    for part = 1, PARTS do
      local rows = ARGV[1 + PARTS * group + part]
      if rows ~= '' then store_scorecard(scorecards, ARGV[1 + part], rows, record, payload) end
    end
  end
end
save_sums(KEYS[1])
return 0
