// Package hook keeps the Trail's side of capture out of its public API. Package feed gives
// it types, which cannot be named here without an import cycle.
package hook

// Feed turns an *audit.Trail into a feed.Feed. Package audit sets it, once, as it starts.
var Feed func(trail any) any
