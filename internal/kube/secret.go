package kube

import (
	"bytes"
	"compress/gzip"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"

	corev1 "k8s.io/api/core/v1"

	"github.com/loadfit/loadfit/internal/kube/shard"
	"github.com/loadfit/loadfit/internal/request"
	"github.com/loadfit/loadfit/internal/text"
)

// The files of a run's Secret.
const (
	keyFile  = "key"
	loadFile = "load.json.gz"
)

// secretFiles packs all that a shard needs to know before its first orders.
func secretFiles(key string, load request.Options) (map[string][]byte, error) {
	// Their sources exist only on this machine, so tokens come with the orders.
	load.TokenCommand, load.TokenFile, load.TokenRefresh = "", "", 0
	var packed bytes.Buffer
	compressor := gzip.NewWriter(&packed)
	if err := errors.Join(json.NewEncoder(compressor).Encode(load), compressor.Close()); err != nil {
		return nil, err
	}
	if packed.Len()+len(key) > corev1.MaxSecretSize {
		return nil, fmt.Errorf("--shards: the requests, bodies and --csv rows compress to %s bytes, and a Secret holds %s: "+
			"use fewer or smaller ones, or {{seq}} and {{uuid}} in place of rows", text.Count(packed.Len()),
			text.Count(corev1.MaxSecretSize))
	}
	return map[string][]byte{keyFile: []byte(key), loadFile: packed.Bytes()}, nil
}

func readSecret(folder string) (key string, load request.Options, err error) {
	rawKey, keyErr := os.ReadFile(filepath.Join(folder, keyFile))
	packed, loadErr := os.ReadFile(filepath.Join(folder, loadFile))
	if errors.Join(keyErr, loadErr) != nil || len(rawKey) == 0 {
		return "", load, fmt.Errorf("%s does not hold a run's Secret: shards are started by loadfit run --shards", folder)
	}
	unpacked, err := gzip.NewReader(bytes.NewReader(packed))
	if err == nil {
		decoder := json.NewDecoder(unpacked)
		decoder.DisallowUnknownFields() // or an option would be dropped in silence
		err = decoder.Decode(&load)
	}
	if err != nil {
		return "", load, fmt.Errorf("this image cannot read the run's options (%w): give --image one of the same "+
			"version as the loadfit that you run", err)
	}
	return string(rawKey), load, nil
}

// ServeShard is the whole life of a shard's pod, whose Secret is mounted in a folder.
func ServeShard(ctx context.Context, folder, version string) error {
	key, options, err := readSecret(folder)
	if err != nil {
		return err
	}
	load, err := options.Config()
	if err != nil {
		return err
	}
	load.Version = version
	control, err := net.Listen("tcp", hostPort("127.0.0.1", shard.ControlPort))
	if err != nil {
		return err
	}
	defer control.Close()
	clocks, err := net.ListenPacket("udp", hostPort("", shard.ClockPort))
	if err != nil {
		return err
	}
	return shard.Serve(ctx, control, clocks, key, load)
}
