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
local DAY = 86400000

-- ledger/lifetime.ts
local EXPIRY_MARGIN_MS = 30000
local MAX_TTL_MS = 3155760000000
local MAX_TIME = 8.64e15
local UNKNOWN_LIFE_MS = 34560000000

-- protocol.ts
local LANE_TTL_MS = '600000'
local DIGIT_ZERO = 48
local SEMICOLON = 59
local CONTINUES = 43
local ENDS_STEP = 59
local ENDS_WITH_TEXT = 33
local ENTRY_LENGTH = 5
local OWN_VALUES = '^(%d+)/(%d+)/(%S*) ()'
local MAX_ROWS_SENT = 1000
-- Stands for a value that is not ours, in the script and in its reply.
local DAMAGED = '!'
-- Stands for the rows of a long roster that the reply leaves out.
local OTHER_ROWS = '0,0,0;'
-- Stands in the reply for the text that a plain charge has stored.
local WRITTEN = '*'
