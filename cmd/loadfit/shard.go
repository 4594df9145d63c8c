package main

import (
	"github.com/spf13/cobra"

	"github.com/loadfit/loadfit/internal/kube"
)

func init() { commands = append(commands, newShardCommand) }

func newShardCommand() *cobra.Command {
	return &cobra.Command{
		Use:    "shard FOLDER",
		Short:  "Send one share of a run's load, in a pod that run --shards started",
		Hidden: true,
		Args:   cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			return kube.ServeShard(cmd.Context(), args[0], buildVersion())
		},
	}
}
