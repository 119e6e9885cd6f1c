-- The sums of shadow policies: logucb_core.evaluation's impression_sums, click_sums and value_sums.
-- A scorecard has a row for each decision, in order of offset: the offset, the policy's chance of the shown
-- arm, and that arm's propensity, or 0. A row counts when it is stored, for what has happened to its decision
-- by then, and after that in the script that stores each reward. So it counts once, in whichever order.
local SHOWN, CLICKED, ROW, ROW_SIZE = 1, 2, '<I4ff', 12
local LARGEST_VALUE = 1e30
local pending = {}

local function sums_of(id)
  pending[id] = pending[id] or {}
  return pending[id]
end

local function add(sums, name, amount)
  sums[name] = (sums[name] or 0) + amount
end

local function count_value(sums, shown, clicked, weight, value)
  value = math.min(value, LARGEST_VALUE)
  local earned = weight * value
  if shown then
    add(sums, 'valued', 1)
    add(sums, 'offered:2', value ^ 2)
    add(sums, 'offered:3', value ^ 3)
    add(sums, 'wanted:2', earned * value)
    add(sums, 'wanted:3', earned * value ^ 2)
  end
  if clicked then
    add(sums, 'valued_clicks', 1)
    add(sums, 'valued_click_weight', weight)
    add(sums, 'valued_click_square', weight * weight)
    add(sums, 'value', value)
    add(sums, 'value_square', value * value)
    add(sums, 'value_weight', earned)
    add(sums, 'value_weight_square', earned * earned)
    add(sums, 'value_product', earned * value)
  end
end

local function count(sums, flags, chance, propensity, value)
  local shown, clicked = bit.band(flags, SHOWN) ~= 0, bit.band(flags, CLICKED) ~= 0
  if shown then
    add(sums, 'impressions', 1)
    add(sums, 'agreement', chance)
  end
  if propensity == 0 then return end
  local weight = math.min(chance / propensity, 1e12)
  if shown then
    local _, exponent = math.frexp(weight)
    -- Bins have numbers for keys until they are saved, as making their names for each row is slow.
    local bin = math.max(0, math.min(exponent - 1, 19))
    add(sums, 'evaluated', 1)
    add(sums, bin + 1, weight)
    add(sums, -bin - 1, weight * weight)
  end
  if clicked then
    add(sums, 'clicks', 1)
    add(sums, 'click_weight', weight)
    add(sums, 'click_square', weight * weight)
  end
  if value then count_value(sums, shown, clicked, weight, value) end
end

-- Store a policy's scorecard for a record with this payload, unless it has one.
local function store_scorecard(key, id, rows, record, payload)
  if redis.call('HSETNX', key, id, rows) == 0 then return end
  redis.call('PEXPIREAT', key, string.format('%d', redis.call('PEXPIRETIME', record)))
  local sums = sums_of(id)
  add(sums, 'scored', #rows / ROW_SIZE)
  for at = 1, #rows, ROW_SIZE do
    local offset, chance, propensity = struct.unpack(ROW, rows, at)
    count(sums, string.byte(payload, offset + 1) or 0, chance, propensity, value_at(payload, offset))
  end
end

-- Count the flags that a decision has just gained, for each of its record's scorecards that has it.
local function count_reward(scorecards, offset, flags, value)
  for i = 1, #scorecards, 2 do
    local rows = scorecards[i + 1]
    local low, high = 0, #rows / ROW_SIZE - 1
    while low <= high do
      local middle = math.floor((low + high) / 2)
      local found, chance, propensity = struct.unpack(ROW, rows, middle * ROW_SIZE + 1)
      if found == offset then
        count(sums_of(scorecards[i]), flags, chance, propensity, value)
        break
      end
      if found < offset then low = middle + 1 else high = middle - 1 end
    end
  end
end

local function save_sums(key)
  for id, sums in pairs(pending) do
    for name, amount in pairs(sums) do
      if type(name) == 'number' then name = (name > 0 and 'weight:' or 'square:') .. (math.abs(name) - 1) end
      redis.call('HINCRBYFLOAT', key, id .. ':' .. name, string.format('%.17g', amount))
    end
  end
end
