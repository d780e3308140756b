package main

import (
	"fmt"
	"math"

	"github.com/anishathalye/porcupine"
)

// Call is one call on one point, as its client saw it. Times come from one monotonic clock.
type Call struct {
	Client int    `json:"client"`
	Key    string `json:"key"`
	// Kind is "put", "delete" or "get".
	Kind string `json:"kind"`
	// IfVersion makes a put conditional. It is 0, for a point that must not exist, or a version that an
	// earlier answer gave.
	IfVersion *uint64 `json:"ifVersion"`
	// Outcome is "ok"; "aborted", for a put whose condition failed; "absent", for a get or a delete that
	// found nothing; or "unknown".
	Outcome string `json:"outcome"`
	// Value is what a put sent, which no other put sends, or what a get found.
	Value string `json:"value"`
	// Version is what an "ok" put or get answered.
	Version uint64 `json:"version"`
	StartUs int64  `json:"startUs"`
	EndUs   int64  `json:"endUs"`
}

// register is one point. Its versions rise, even across a delete.
type register struct {
	exists bool
	value  string
	// version is the last that anyone has been told.
	version uint64
	// untold is set while the value comes from a put of unknown outcome, whose version is above `version`.
	untold bool
}

func (r register) meets(ifVersion *uint64) bool {
	switch {
	case ifVersion == nil:
		return true
	case *ifVersion == 0:
		return !r.exists
	default:
		return r.exists && !r.untold && r.version == *ifVersion
	}
}

// step says whether the call could have had its outcome on this register, and what it leaves.
func step(r register, c Call) (bool, register) {
	told := register{exists: true, value: c.Value, version: c.Version}
	deleted := register{version: r.version}
	switch c.Kind + " " + c.Outcome {
	case "put ok":
		return r.meets(c.IfVersion) && c.Version > r.version, told
	case "put aborted":
		return !r.meets(c.IfVersion), r
	case "put unknown":
		if !r.meets(c.IfVersion) {
			return true, r
		}
		return true, register{exists: true, value: c.Value, version: r.version, untold: true}
	case "delete ok":
		return r.exists, deleted
	case "delete unknown":
		return true, deleted
	case "get ok":
		if r.untold {
			return r.value == c.Value && c.Version > r.version, told
		}
		return r == told, r
	case "get absent", "delete absent":
		return !r.exists, r
	default:
		return false, r
	}
}

var model = porcupine.Model{
	Init: func() any { return register{} },
	Step: func(state, input, _ any) (bool, any) { return step(state.(register), input.(Call)) },
	DescribeOperation: func(input, _ any) string {
		c := input.(Call)
		condition := ""
		if c.IfVersion != nil {
			condition = fmt.Sprintf(" if v%d", *c.IfVersion)
		}
		return fmt.Sprintf("%s%s: %s %s v%d", c.Kind, condition, c.Outcome, c.Value, c.Version)
	},
	DescribeState: func(state any) string { return fmt.Sprintf("%+v", state) },
}

// byKey partitions a history, as points are independent. A write of unknown outcome never returns: it may take
// effect at any later time, and one that never does is ordered after everything else.
func byKey(history []Call) map[string][]porcupine.Operation {
	keys := map[string][]porcupine.Operation{}
	for _, c := range history {
		end := c.EndUs
		if c.Outcome == "unknown" {
			if c.Kind == "get" {
				continue
			}
			end = math.MaxInt64
		}
		keys[c.Key] = append(keys[c.Key], porcupine.Operation{ClientId: c.Client, Input: c, Call: c.StartUs, Return: end})
	}
	return keys
}
