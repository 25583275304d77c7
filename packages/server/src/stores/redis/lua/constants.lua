-- The assembler writes these into the text, so that no function has to capture them.

-- algorithms/amount.ts and algorithms/tokenBucket.ts
local MAX_BALANCE = 4e15
local SLACK = 1e-6

-- stores/format.ts
local EXPIRY_MARGIN_MS = 30000
local MAX_TTL_MS = 3155760000000
local MAX_TIME = 8.64e15

-- protocol.ts
local LANE_TTL_MS = '600000'
local DIGIT_ZERO = 48
local ENDS_STEP = 59
local ENTRY_LENGTH = 5
-- Stands for a value that is not ours, in the script and in its reply.
local DAMAGED = '!'

-- algorithms/leases.ts
local SLOT_LIFE = 1.5
