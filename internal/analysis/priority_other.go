//go:build !linux

package analysis

func lowerThreadPriority() {}
