-- Read the meta hash, and the hashes in KEYS[4] on, as of the same moment as the head of the stream.
local hashes = {redis.call('HGETALL', meta)}
for i = 4, #KEYS do hashes[#hashes + 1] = redis.call('HGETALL', KEYS[i]) end
return reply(hashes)
