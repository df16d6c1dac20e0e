package main

// What one server with no faults would do. Each model is of one object, and a step says whether
// the answer is possible in this state, and what the state is afterwards.
//
// An operation with no answer may have any. It never returns, so the checker can also place it
// after all others, which stands for its never having happened.

type state struct {
	// Of a secret or a key.
	Version int
	// A secret's value, a key's min_decryption_version, or a token's uses (0: no limit).
	Value int
	// Of a token.
	Valid bool
}

type answer struct {
	Refused bool `json:"refused"`
	Version int  `json:"version"`
	Value   int  `json:"value"`
}

type request struct {
	Kind    string `json:"kind"`
	Version int    `json:"version"`
	Value   int    `json:"value"`
}

var refused = answer{Refused: true}

type model struct {
	initial state
	apply   func(state, request) (answer, state)
}

var models = map[string]model{
	"secret": {state{}, secret},
	"key":    {state{Version: 1, Value: 1}, key},
	"token":  {state{}, token},
}

func secret(s state, r request) (answer, state) {
	switch r.Kind {
	case "read":
		return answer{Version: s.Version, Value: s.Value}, s
	case "write", "cas":
		if r.Kind == "cas" && r.Version != s.Version {
			return refused, s
		}
		return answer{Version: s.Version + 1}, state{Version: s.Version + 1, Value: r.Value}
	}
	panic("a secret has no operation " + r.Kind)
}

func key(s state, r request) (answer, state) {
	switch r.Kind {
	case "read":
	case "rotate":
		s.Version++
	case "retire":
		if r.Version > s.Version {
			return refused, s
		}
		s.Value = r.Version
	case "encrypt":
		return answer{Version: s.Version}, s
	case "decrypt":
		if r.Version < s.Value || r.Version > s.Version {
			return refused, s
		}
		return answer{Value: r.Value}, s
	default:
		panic("a key has no operation " + r.Kind)
	}
	return answer{Version: s.Version, Value: s.Value}, s
}

func token(s state, r request) (answer, state) {
	switch r.Kind {
	case "create":
		return answer{}, state{Valid: true, Value: r.Value}
	case "revoke":
		return answer{}, state{}
	case "read", "use":
		if !s.Valid {
			return refused, s
		}
		if r.Kind == "read" {
			return answer{Value: s.Value}, s
		}
		if s.Value > 0 {
			s = state{Valid: s.Value > 1, Value: s.Value - 1}
		}
		return answer{}, s
	}
	panic("a token has no operation " + r.Kind)
}
