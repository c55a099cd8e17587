-- For wrk: each connection pauses this many milliseconds, on average, between its requests.
local pause

function init(arguments)
  pause = tonumber(arguments[1])
end

function delay()
  return math.random(pause / 2, pause * 3 / 2)
end
