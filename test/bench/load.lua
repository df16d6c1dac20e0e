-- For wrk. Sends the requests in a file in turn, and checks every answer.
-- Arguments: the file (method, path and body on each line, between tabs), and the text that every
-- answer must hold.
local requests, turn, expected = {}, 0, nil
local threads = {}
wrong = 0

function setup(thread)
  table.insert(threads, thread)
end

function init(args)
  for line in io.lines(args[1]) do
    local method, path, body = line:match("([^\t]+)\t([^\t]+)\t(.*)")
    table.insert(requests, wrk.format(method, path, nil, body ~= "" and body or nil))
  end
  expected = args[2]
end

function request()
  turn = turn % #requests + 1
  return requests[turn]
end

function response(status, _, body)
  if status ~= 200 or not body:find(expected, 1, true) then wrong = wrong + 1 end
end

function done(summary, latency)
  local errors = summary.errors
  local failed = errors.connect + errors.read + errors.write + errors.timeout
  for _, thread in ipairs(threads) do failed = failed + thread:get("wrong") end
  io.write(string.format('{"rate":%f,"p99":%f,"failed":%d}\n',
    summary.requests / summary.duration * 1e6, latency:percentile(99) / 1000, failed))
end
