// Package shard spreads one run over several senders. [Serve] is a sender, and
// [Coordinator] commands them and merges their records into one timeline.
//
// They speak HTTP over whatever connects them. The coordinator keeps repeating
// its orders, which are a state and not a command, so that repeating them does
// no harm and silence means that it is gone. Each shard writes an ordinary
// run-file stream, which the coordinator fetches by byte offset.
package shard

import (
	"time"

	"github.com/loadfit/loadfit/loadgen"
	"github.com/loadfit/loadfit/results"
)

// A shard listens for orders on loopback alone, where only port-forward can
// reach it, and tells the time to its peers over UDP.
const (
	ControlPort = 7700
	ClockPort   = 7701
)

// The version in the routes changes whenever the two sides would misunderstand each other.
const (
	ordersPath    = "/v2/orders"
	recordsPath   = "/v2/records"
	clockPath     = "/v2/clock"
	peerClockPath = "/v2/peer-clock"
)

// What happens as a silence between the coordinator and a shard grows.
const (
	heartbeat   = 500 * time.Millisecond
	callTimeout = 3 * time.Second  // the coordinator tries a new connection
	lease       = 8 * time.Second  // the shard stops sending, for good
	giveUpAfter = 15 * time.Second // the coordinator stops asking for its records
	exitAfter   = 16 * time.Second // the shard exits
	// A shard that never had orders exits. That must outlast --start-timeout,
	// after which the Job's own deadline ends it.
	firstContact = time.Hour
)

// networkPatience is how long a new shard keeps trying to connect to the
// service. A mesh's sidecar, or a network policy, may start after it does.
const networkPatience = 20 * time.Second

const (
	tickEvery   = 100 * time.Millisecond
	longestPoll = time.Second
	// A chunk is small enough to cross a slow link within callTimeout.
	chunkSize  = 512 << 10
	spoolLimit = 128 << 20
)

// orders is all that the coordinator wants of one shard at present.
type orders struct {
	Serial int `json:"serial"` // rises, so that a delayed copy undoes nothing
	Shard  int `json:"shard"`
	Shards int `json:"shards"`

	Token *token             `json:"token,omitempty"`
	Pods  *[]loadgen.Backend `json:"routes,omitempty"` // nil leaves it to the URLs
	// Examples asks for exampleEvents, which an older coordinator would save in its run file.
	Examples bool `json:"examples,omitempty"`

	// Stages is one stage, or a series with no drain between them. They are on the
	// shard's clock, at the shard's share of the rate.
	Stages []results.Stage `json:"stages,omitempty"`
	Stop   bool            `json:"stop,omitempty"`  // end Stages early, and drain them
	Abort  bool            `json:"abort,omitempty"` // end Stages now, and send no other
}

type token struct {
	Value   string    `json:"value"`
	Expires time.Time `json:"expires,omitzero"`
}

// These events travel among a shard's records, which keeps them in order, and
// go no further than the coordinator.
const (
	// tickEvent says that the records are complete up to its time. Its Message
	// is the number of requests in flight.
	tickEvent results.EventKind = "shard-tick"
	// doneEvent follows the last record of the Stages.
	doneEvent results.EventKind = "shard-done"
	// exampleEvent has a loadgen.Example as its Code and Message.
	exampleEvent results.EventKind = "shard-example"
)

// share divides a whole limit among shards, rounding up so that none gets 0.
func share(whole, shards int) int { return (whole + shards - 1) / shards }
