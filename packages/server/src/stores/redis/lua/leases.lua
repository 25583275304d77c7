-- ledger/leases.ts. An id is kept as its digits.
--
-- Lua hashes every string that it makes, and a thousand rows are 40 kB. So the rows stay in the stored text, the `source`,
-- and a leases lists its `changes`, newest first: a row that was added, or one that was taken out.
--- @include constants start numbers lots

local NO_ROWS = { total = 0, size = 0, firstEnd = HUGE, lastEnd = 0 }

local function storedLeases(text, from, to, total, firstEnd, lastEnd)
  local source = { text = text, from = from, to = to }
  return { source = source, total = total, size = to - from + 1, firstEnd = firstEnd, lastEnd = lastEnd }
end

local function addLease(leases, id, text, amount, ends)
  leases = leases or NO_ROWS
  return {
    source = leases.source, changes = { id = id, text = text, earlier = leases.changes }, size = leases.size + #text,
    total = leases.total + amount, firstEnd = min(leases.firstEnd, ends), lastEnd = max(leases.lastEnd, ends),
  }
end

-- Returns the row's text, and where it starts.
local function findRow(source, id)
  local text, key = source.text, id .. ','
  local start = find(text, key, source.from, true)
  while start and start > source.from and byte(text, start - 1) ~= SEMICOLON do start = find(text, key, start + 1, true) end
  if not start or start > source.to then return nil end
  source.seen = source.seen or {}
  source.seen[start] = match(text, '^[^;]*;', start)
  return source.seen[start], start
end

-- Returns the numbers of the row with this id, without the id, and the leases without it.
local function takeLease(leases, id)
  if not leases then return nil end
  local change = leases.changes
  while change and change.id ~= id do change = change.earlier end
  local text, start = change and change.text, nil
  if not change and leases.source then text, start = findRow(leases.source, id) end
  if not text then return nil, leases end
  local row = readNumbers(match(text, '^[^=;]*', #id + 2))
  if leases.size == #text or leases.total <= row[1] then return row end
  return row, {
    source = leases.source, changes = { id = id, start = start, size = #text, earlier = leases.changes },
    size = leases.size - #text, total = leases.total - row[1], firstEnd = leases.firstEnd, lastEnd = leases.lastEnd,
  }
end

local function leasesText(before, leases, after)
  local source, change = leases.source, leases.changes
  if not source and not change.earlier then return before .. change.text .. after end
  local added, isLatest, starts, sizes, pieces = '', {}, {}, {}, {}
  while change do
    if change.text and isLatest[change.id] == nil then added = change.text .. added end
    if change.start then starts[#starts + 1], sizes[change.start] = change.start, change.size end
    isLatest[change.id], change = false, change.earlier
  end
  if not source then return before .. added .. after end
  table.sort(starts)
  local offset = source.from
  for i, start in ipairs(starts) do pieces[i], offset = sub(source.text, offset, start - 1), start + sizes[start] end
  return before .. (pieces[2] and concat(pieces) or pieces[1] or '') .. sub(source.text, offset, source.to) .. added .. after
end

-- For when `firstEnd` has come. Returns the texts of the rows that have ended, and the leases without them.
local function takeEndedLeases(leases, now)
  local over, live, total, firstEnd, lastEnd = {}, {}, 0, HUGE, 0
  if leases.source then leases.source.isReadWhole = true end
  for text, amount, digits in gmatch(leasesText('', leases, ''), '(%d+,(%d+),(%d+)[^;]*;)') do
    local ends = digits + 0.0
    if ends <= now then
      over[#over + 1] = text
    else
      live[#live + 1], total, firstEnd, lastEnd = text, total + (amount + 0.0), min(firstEnd, ends), max(lastEnd, ends)
    end
  end
  local text = concat(live)
  return over, live[1] and storedLeases(text, 1, #text, total, firstEnd, lastEnd)
end

-- The stored text, with only those rows that the batch has looked at, and an empty one for all the others.
local function abridged(source)
  if source.isReadWhole then return source.text end
  local rows = ''
  for _, text in pairs(source.seen or NO_LOTS) do rows = rows .. text end
  return sub(source.text, 1, source.from - 1) .. rows .. OTHER_LEASES .. sub(source.text, source.to + 1)
end
