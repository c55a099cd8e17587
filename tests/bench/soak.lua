-- For wrk: a pause between requests, and a path and a host that have never been asked for before.
local count = 0

function delay()
  return math.random(25, 75)
end

function request()
  count = count + 1
  wrk.headers["Host"] = "site" .. count .. ".example"
  return wrk.format("GET", "/media/film-" .. string.format("%x", count):gsub("%d", "x%0") .. ".mp4")
end
