-- For wrk. Sends the requests in a file in turn, and checks every answer.
-- Arguments: the file (method, path, token and body on each line, between tabs), the text that every
-- answer must hold, and how many times.
local requests, turn, expected, times = {}, 0, nil, 1
local threads = {}
wrong = 0

function setup(thread)
  table.insert(threads, thread)
end

function init(args)
  for line in io.lines(args[1]) do
    local method, path, token, body = line:match("([^\t]+)\t([^\t]+)\t([^\t]*)\t(.*)")
    local headers = { ["Content-Type"] = "application/json" }
    if token ~= "" then headers["X-Vault-Token"] = token end
    table.insert(requests, wrk.format(method, path, headers, body ~= "" and body or nil))
  end
  expected, times = args[2], tonumber(args[3])
end

function request()
  turn = turn % #requests + 1
  return requests[turn]
end

function response(status, _, body)
  local at = 0
  for _ = 1, times do
    at = at and body:find(expected, at + 1, true)
  end
  if status ~= 200 or not at then wrong = wrong + 1 end
end

function done(summary, latency)
  local errors = summary.errors
  local failed = errors.connect + errors.read + errors.write + errors.timeout
  for _, thread in ipairs(threads) do failed = failed + thread:get("wrong") end
  io.write(string.format('{"rate":%f,"p99":%f,"requests":%d,"failed":%d}\n',
    summary.requests / summary.duration * 1e6, latency:percentile(99) / 1000, summary.requests, failed))
end
