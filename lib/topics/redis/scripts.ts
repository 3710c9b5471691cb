// The Lua that keeps a topic in Redis. docs/topics.md defines the stored format.
import { createHash } from 'node:crypto';

export interface Script {
  readonly source: string;
  readonly sha: string;
}

/**
 * KEYS: the topic's hash and its stream. ARGV: the log's lifetime, the age of its oldest entry, a random start for
 * numbers, and a position that the caller knows to have been real, or ''.
 */
const PRELUDE = `
local state, log = KEYS[1], KEYS[2]
local lifetime, age, start, known = tonumber(ARGV[1]), tonumber(ARGV[2]), tonumber(ARGV[3]), ARGV[4]
local clock = redis.call('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)

local function split(position)
  local time, number = string.match(position, '^(%d+)-(%d+)$')
  return tonumber(time), tonumber(number)
end

local function join(time, number)
  return string.format('%.0f-%.0f', time, number)
end

local function isBefore(one, other)
  local time, number = split(one)
  local otherTime, otherNumber = split(other)
  return time < otherTime or (time == otherTime and number < otherNumber)
end

local version, first, head = unpack(redis.call('HMGET', state, 'v', 'first', 'head'))
if version and version ~= '1' then
  return redis.error_reply('The topic is stored in format ' .. version .. ', which needs a later nestjs-rsocket.')
end

local function hasLostKnown()
  if known == '' or known == head or isBefore(known, first) then return false end
  if isBefore(head, known) then return true end
  local following = redis.call('XRANGE', log, '(' .. known, '+', 'COUNT', 1)[1]
  return following ~= nil and isBefore(following[2][2], known)
end

if not head or hasLostKnown() then
  -- Later than what was lost, so that the next witness of the same loss leaves the new log alone.
  head = join(known == '' and now or math.max(now, split(known) + 1), start)
  redis.call('DEL', state, log)
  redis.call('HSET', state, 'v', '1', 'first', head, 'head', head)
end

local function renew()
  redis.call('XTRIM', log, 'MINID', string.format('%.0f', math.max(0, now - age)))
  for _, key in ipairs(KEYS) do
    if redis.call('PTTL', key) < lifetime then redis.call('PEXPIRE', key, lifetime) end
  end
end
`;

/** Then: the position to read after or '', most entries, most bytes. Gives the head, and four members for each entry. */
export const READ = script(`
renew()
local after, items, bytes = ARGV[5], tonumber(ARGV[6]), tonumber(ARGV[7])
local page, step = { head }, 1
while items > 0 and bytes > 0 and after ~= head do
  local entries
  if after == '' then
    entries = redis.call('XREVRANGE', log, '+', '-', 'COUNT', 1)
  else
    entries = redis.call('XRANGE', log, '(' .. after, '+', 'COUNT', math.min(items, step))
  end
  if #entries == 0 then break end
  for _, entry in ipairs(entries) do
    local fields = entry[2]
    for _, member in ipairs({ entry[1], fields[2], fields[3], fields[4] }) do page[#page + 1] = member end
    after, items, bytes = entry[1], items - 1, bytes - #fields[4]
    step = math.max(1, math.min(64, math.floor(bytes / (#fields[4] + 1))))
    if bytes <= 0 then break end
  end
end
return page
`);

/**
 * Then: the channel to notify, most entries, the writer, the number of its batch, and a kind and content for each entry.
 * Gives the position of the first. A batch that comes again is not stored again.
 */
export const APPEND = script(`
local channel, items, writer, batch = ARGV[5], ARGV[6], 'writer:' .. ARGV[7], tonumber(ARGV[8])
local last = redis.call('HGET', state, writer)
if last then
  local lastBatch, position = string.match(last, '^(%d+) (.+)$')
  if tonumber(lastBatch) >= batch then return position end
else
  local fields = redis.call('HGETALL', state)
  for at = 1, #fields, 2 do
    local time = string.match(fields[at + 1], '^%d+ (%d+)')
    if time and now - time > 600000 then redis.call('HDEL', state, fields[at]) end
  end
end
local time, number = split(head)
if now > time then time, number = now, start else number = number + 1 end
local begin = join(time, number)
-- First, since Redis may refuse it, and takes back nothing that a script has done.
redis.call('PUBLISH', channel, join(time, number + (#ARGV - 8) / 2 - 1))
for at = 9, #ARGV, 2 do
  local position = join(time, number)
  redis.call('XADD', log, 'MAXLEN', items, position, 'previous', head, ARGV[at], ARGV[at + 1])
  head, number = position, number + 1
end
redis.call('HSET', state, 'head', head, writer, ARGV[8] .. ' ' .. begin)
renew()
return begin
`);

function script(body: string): Script {
  const source = PRELUDE + body;
  return { source, sha: createHash('sha1').update(source).digest('hex') };
}
