// The Lua that keeps a topic in Redis. docs/redis.md defines the stored format.
import { createHash } from 'node:crypto';
import { HAS_ENDED } from '../store.js';
import { OWN_REFUSAL } from './refusals.js';

export interface Script {
  readonly source: string;
  readonly sha: string;
}

/**
 * KEYS: the topic's hash and its stream. ARGV: the lifetimes of those two, the age of the oldest entry, a random start
 * for numbers, and a position that the caller knows to have been an entry's, or ''.
 *
 * Redis takes back nothing that a script has done, and checks `maxmemory` only at a script's first write. So a script
 * checks its rights first, and one that adds data begins with HSET.
 */
const PRELUDE = `
local state, log = KEYS[1], KEYS[2]
local stateLifetime, logLifetime, age = tonumber(ARGV[1]), tonumber(ARGV[2]), tonumber(ARGV[3])
local start, known = tonumber(ARGV[4]), ARGV[5]

-- Redis 6.2 can't be asked, and refuses a command when it comes.
local function requireRights(...)
  for _, command in ipairs(redis.acl_check_cmd and { ... } or {}) do
    if not redis.acl_check_cmd(unpack(command)) then
      error(redis.error_reply('NOPERM The user may not run ' .. command[1] .. ', which topics need.'))
    end
  end
end
requireRights({ 'TIME' }, { 'HMGET', state, 'v' }, { 'HSET', state, 'v', '1' }, { 'DEL', log }, { 'PTTL', state },
  { 'PEXPIRE', state, '1' }, { 'XTRIM', log, 'MINID', '0' }, { 'XRANGE', log, '-', '+' })

local clock = redis.call('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)

local function whole(number)
  return string.format('%.0f', number)
end

local function split(position)
  local time, number = string.match(position, '^(%d+)-(%d+)$')
  return tonumber(time), tonumber(number)
end

local function join(time, number)
  return whole(time) .. '-' .. whole(number)
end

local function isBefore(one, other)
  local time, number = split(one)
  local otherTime, otherNumber = split(other)
  return time < otherTime or (time == otherTime and number < otherNumber)
end

local version, first, head, earlier, ending, storedAge =
  unpack(redis.call('HMGET', state, 'v', 'first', 'head', 'earlier', 'end', 'ms'))
if version and version ~= '1' and version ~= '2' then
  return redis.error_reply('${OWN_REFUSAL} The topic is stored in format ' .. version .. ', which needs a later nestjs-rsocket.')
end

local function keep(key, lifetime)
  redis.call('PEXPIRE', key, whole(math.max(lifetime, redis.call('PTTL', key))))
end

-- The new log begins later than the position, so that the next witness of the same loss leaves it alone.
local function startAnew(after, fate)
  head = join(after == '' and now or math.max(now, split(after) + 1), start)
  first, earlier, ending, storedAge = head, fate, false, false
  redis.call('DEL', state, log)
  redis.call('HSET', state, 'v', '1', 'first', head, 'head', head, unpack(fate and { 'earlier', fate } or {}))
  keep(state, stateLifetime)
end

local function hasLostKnown()
  if known == '' or known == head or isBefore(known, first) then return false end
  if isBefore(head, known) then return true end
  local following = redis.call('XRANGE', log, '(' .. known, '+', 'COUNT', 1)[1]
  return following ~= nil and isBefore(following[2][2], known)
end

-- Makes a log that is missing, or that has lost entries.
local function open()
  local cannotHaveExpired = known ~= '' and now - split(known) < stateLifetime
  if not head or hasLostKnown() then
    local isLost = head or cannotHaveExpired
    redis.call('HSET', state, 'v', '1')
    startAnew(known, isLost and 'lost')
    -- The readers of other processes learn of the loss now, and not with the next item.
    if isLost then redis.pcall('PUBLISH', state, head) end
  elseif cannotHaveExpired and not earlier and isBefore(known, first) then
    earlier = 'lost'
    redis.call('HSET', state, 'earlier', earlier)
  end
end

local function renew(maxAge)
  redis.call('XTRIM', log, 'MINID', whole(math.max(0, now - maxAge)))
  keep(state, stateLifetime)
  keep(log, logLifetime)
end
`;

/** For the scripts that change a topic. ARGV goes on with two channels, of which the second may be ''. */
const ANNOUNCE = `
local function announce(notice)
  local hasPublished = false
  for _, channel in ipairs({ ARGV[6], ARGV[7] }) do
    if channel ~= '' and (not redis.acl_check_cmd or redis.acl_check_cmd('PUBLISH', channel, notice)) then
      hasPublished = type(redis.pcall('PUBLISH', channel, notice)) == 'number' or hasPublished
    end
  end
  if not hasPublished then
    error(redis.error_reply("NOPERM The user may not run PUBLISH on the topic's channel, which topics need."))
  end
end
`;

/**
 * Then: 'after' or 'upTo', the position or '' for the last entry, most entries, most bytes. Gives the head, the first
 * position, the fate of what was before it and the ending, and then four members for each entry.
 * Entries are fetched one by one, since nothing tells how large the next ones are.
 */
export const READ = script(`
open()
renew(tonumber(storedAge) or age)
local isBackward, position, items, bytes = ARGV[6] == 'upTo', ARGV[7], tonumber(ARGV[8]), tonumber(ARGV[9])
local page = { head, first, earlier or 'none', ending or '' }
while items > 0 and bytes > 0 and (isBackward or position ~= head) do
  local entry
  if isBackward or position == '' then
    entry = redis.call('XREVRANGE', log, isBackward and position or '+', '-', 'COUNT', 1)[1]
  else
    entry = redis.call('XRANGE', log, '(' .. position, '+', 'COUNT', 1)[1]
  end
  if not entry then break end
  local fields, size = entry[2], #page
  page[size + 1], page[size + 2], page[size + 3] = entry[1], fields[2], fields[3]
  page[size + 4] = isBackward and '' or fields[4]
  position, items, bytes = isBackward and fields[2] or entry[1], items - 1, bytes - #fields[4]
end
return page
`);

/**
 * Then: most entries, most bytes, the writer, the number of its batch, and a kind and content for each entry.
 * Gives the position of the first. A batch that comes again is not stored again.
 */
export const APPEND = script(`${ANNOUNCE}
requireRights({ 'XADD', log, '*', 'a', 'b' }, { 'HGETALL', state }, { 'HDEL', state, 'a' })
local items, maxBytes, writer, batch = ARGV[8], tonumber(ARGV[9]), 'writer:' .. ARGV[10], tonumber(ARGV[11])
open()
local last, size, trimmed = unpack(redis.call('HMGET', state, writer, 'size', 'trimmed'))
size, trimmed = tonumber(size) or 0, tonumber(trimmed) or 0
if last then
  local lastBatch, position = string.match(last, '^(%d+) (.+)$')
  if tonumber(lastBatch) >= batch then return position end
end
if ending then return redis.error_reply('${OWN_REFUSAL} ${HAS_ENDED}') end
redis.call('HSET', state, 'ms', ARGV[3])
if not last then
  local fields = redis.call('HGETALL', state)
  for at = 1, #fields, 2 do
    local time = string.match(fields[at + 1], '^%d+ (%d+)')
    if time and now - time > 600000 then redis.call('HDEL', state, fields[at]) end
  end
end
local time, number = split(head)
if now > time then time, number = now, start else number = number + 1 end
local begin = join(time, number)
-- These come before the entries, since Redis may refuse them.
renew(age)
announce(join(time, number + (#ARGV - 11) / 2 - 1))
for at = 12, #ARGV, 2 do
  local position = join(time, number)
  redis.call('XADD', log, 'MAXLEN', items, position, 'previous', head, ARGV[at], ARGV[at + 1], 'offset', whole(size))
  head, number, size = position, number + 1, size + #ARGV[at + 1]
end
while size - trimmed > maxBytes do
  local oldest = redis.call('XRANGE', log, '-', '+', 'COUNT', 1)[1]
  trimmed = tonumber(oldest[2][6]) or trimmed
  if size - trimmed <= maxBytes or oldest[1] == head then break end
  local oldestTime, oldestNumber = split(oldest[1])
  redis.call('XTRIM', log, 'MINID', join(oldestTime, oldestNumber + 1))
end
redis.call('HSET', state, 'head', head, writer, ARGV[11] .. ' ' .. begin, 'size', whole(size), 'trimmed', whole(trimmed))
keep(log, logLifetime)
return begin
`);

/** Then: the ending's JSON. The format changes, so that a release which knows no endings refuses the topic. */
export const END = script(`${ANNOUNCE}
open()
if ending then return 0 end
announce('end')
redis.call('HSET', state, 'v', '2', 'end', ARGV[8])
renew(tonumber(storedAge) or age)
return 0
`);

/** What is left says that the topic was deleted, so that no process takes that for a loss. */
export const DELETE = script(`${ANNOUNCE}
if not head then return redis.call('DEL', log) end
announce('delete')
startAnew(head, 'deleted')
return 0
`);

function script(body: string): Script {
  const source = PRELUDE + body;
  return { source, sha: createHash('sha1').update(source).digest('hex') };
}
