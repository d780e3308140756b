package main

import (
	"strings"
	"testing"
)

func put(value string, version uint64) Call {
	return Call{Kind: "put", Outcome: "ok", Value: value, Version: version}
}

func got(value string, version uint64) Call {
	return Call{Kind: "get", Outcome: "ok", Value: value, Version: version}
}

var (
	gotNothing = Call{Kind: "get", Outcome: "absent"}
	deleted    = Call{Kind: "delete", Outcome: "ok"}
)

func (c Call) when(version uint64) Call { c.IfVersion = &version; return c }
func (c Call) ends(outcome string) Call { c.Outcome = outcome; return c }
func (c Call) on(key string) Call       { c.Key = key; return c }

// slow makes a call overlap all that follow it.
func (c Call) slow() Call { c.EndUs = 1000; return c }

func maybe(value string) Call { return put(value, 0).ends("unknown") }

// checkInTurn starts each call after the one before has ended.
func checkInTurn(t *testing.T, history []Call) error {
	for i := range history {
		history[i].StartUs = int64(10 * i)
		history[i].EndUs += int64(10*i + 5)
	}
	return check(history, t.TempDir())
}

func TestAccepts(t *testing.T) {
	for name, history := range map[string][]Call{
		"calls in turn":                     {gotNothing, put("a", 1).when(0), put("b", 4).when(1), got("b", 4), deleted, gotNothing},
		"either value during a write":       {put("a", 1), put("b", 2).slow(), got("a", 1), got("b", 2)},
		"one winner of a version":           {put("a", 1), put("b", 0).when(1).ends("aborted").slow(), put("c", 2).when(1)},
		"an unknown write that never lands": {put("a", 1), maybe("b"), got("a", 1)},
		"an unknown write that lands late":  {maybe("a"), put("b", 1), got("b", 1), got("a", 2), put("c", 3).when(2)},
		"an unknown write that aborts one":  {put("a", 1), maybe("b"), put("c", 0).when(1).ends("aborted")},
		"an unknown delete that lands late": {put("a", 1), deleted.ends("unknown"), got("a", 1), gotNothing},
		"a read without an answer":          {put("a", 1), gotNothing.ends("unknown")},
		"keys that are independent":         {put("a", 1).on("x"), gotNothing.on("y")},
	} {
		t.Run(name, func(t *testing.T) {
			if err := checkInTurn(t, history); err != nil {
				t.Fatal(err)
			}
		})
	}
}

func TestRejects(t *testing.T) {
	for name, history := range map[string][]Call{
		"a stale read":                        {put("a", 1), put("b", 2), got("a", 1)},
		"a read that goes back":               {put("a", 1), put("b", 2).slow(), got("b", 2), got("a", 1)},
		"a lost write":                        {put("a", 1), gotNothing},
		"a lost write that a delete shows":    {put("a", 1), deleted.ends("absent")},
		"a lost write of unknown outcome":     {put("a", 1), maybe("b"), got("b", 2), got("a", 1)},
		"a write applied twice":               {put("a", 1), put("b", 2), got("a", 3)},
		"a write applied twice in a row":      {put("a", 2).slow(), got("a", 1), got("a", 2)},
		"an unknown write applied twice":      {maybe("a"), got("a", 1), got("a", 2)},
		"a retry that its first try aborts":   {put("a", 1), put("b", 0).when(1).ends("aborted"), got("b", 2)},
		"a delete applied twice":              {put("a", 1), deleted.slow(), gotNothing, put("b", 2), gotNothing},
		"a deleted point that returns":        {put("a", 1), deleted, got("a", 1)},
		"two winners of a version":            {put("a", 1), put("b", 2).when(1).slow(), put("c", 3).when(1)},
		"an unknown write past its condition": {put("a", 1), put("b", 2), maybe("c").when(1), got("c", 3)},
		"a version that repeats":              {put("a", 1), deleted, put("b", 1)},
		"an outcome that it does not know":    {put("a", 1).ends("fine")},
	} {
		t.Run(name, func(t *testing.T) {
			if err := checkInTurn(t, history); err == nil || !strings.Contains(err.Error(), "not linearizable") {
				t.Fatalf("the verdict is %v", err)
			}
		})
	}
}

func TestRejectsAnEmptyHistory(t *testing.T) {
	if check(nil, t.TempDir()) == nil {
		t.Fatal("it passed")
	}
}
