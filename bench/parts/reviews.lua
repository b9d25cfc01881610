-- For wrk: sends the review in the file args[1], with another number in place of each NUMBER, and checks each reply.
local parts, count, expected = {}, 0, nil
wrong = 0

function init(args)
  for part in (io.open(args[1]):read("*a") .. "NUMBER"):gmatch("(.-)NUMBER") do parts[#parts + 1] = part end
  count, expected = tonumber(args[2]), args[3]
end

function request()
  count = count + 1
  return wrk.format("POST", nil, { ["Content-Type"] = "application/json" }, table.concat(parts, string.format("%d", count)))
end

function response(status, _, body)
  if status ~= 200 or not body:find(expected, 1, true) then wrong = wrong + 1 end
end

local threads = {}
function setup(thread) threads[#threads + 1] = thread end

function done(summary, latency)
  local errors = summary.errors
  io.write(string.format('\n{"reviews":%d,"seconds":%f,"p99":%f,"failed":%d}\n', summary.requests, summary.duration / 1e6,
    latency:percentile(99) / 1000, threads[1]:get("wrong") + errors.connect + errors.read + errors.write + errors.timeout))
end
