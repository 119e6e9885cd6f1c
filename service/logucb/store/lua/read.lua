return reply(0)
