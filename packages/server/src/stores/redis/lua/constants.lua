-- The assembler writes these into the text, so that no function has to capture them.

-- ledger/amount.ts, and the files that the names are used in
local MAX_BALANCE = 4e15
local MAX_SAFE = 9007199254740991
local SLACK = 1e-6
local SLOT_LIFE = 1.5
local MAX_EXPIRY_TIMES = 64
local MAX_OVERRUNS = 9
local MAX_LOTS = 12
local MAX_REPAID_LOTS = 32
local MAX_LAPSED = 8
local MAX_SUMMED_LOTS = 16
local COUNTER_WRAP = 4e15

-- ledger/lifetime.ts
local EXPIRY_MARGIN_MS = 30000
local MAX_TTL_MS = 3155760000000
local MAX_TIME = 8.64e15
local UNKNOWN_LIFE_MS = 34560000000

-- replay.ts, Database.ts and protocol.ts
local MARKER_MS = '600000'
local MATCHED = '='
local CONFLICT = '!'
local CHANGED = '+'
local UNCHANGED = '-'
local DAMAGED = '!'
local DIGIT_ZERO = 48
local CONTINUES = 43
local ENTRY_LENGTH = 5

local SEMICOLON = 59
-- Beyond this many characters of leases, a reply has only those that the steps looked at. OTHER_LEASES stands for the rest.
local MAX_LEASES_SENT = 1000
local OTHER_LEASES = '0,0,0;'
