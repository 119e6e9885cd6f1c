-- Store a challenger's scorecards, and add them to its sums. Running it again adds nothing.
-- KEYS: the sums, then records, each followed by its scorecards. ARGV: the sums' id, then each record's rows.
for i = 2, #ARGV do
  local record, scorecards = KEYS[2 * i - 2], KEYS[2 * i - 1]
  local payload = redis.call('GET', record)
  if payload then store_scorecard(scorecards, ARGV[1], ARGV[i], record, payload) end
end
save_sums(KEYS[1])
return 0
