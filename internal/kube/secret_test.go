package kube

import (
	"bytes"
	"compress/gzip"
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"testing"
)

func mount(t *testing.T, files map[string][]byte) string {
	folder := t.TempDir()
	for name, data := range files {
		check(t, os.WriteFile(filepath.Join(folder, name), data, 0o600))
	}
	return folder
}

func TestSecretCarriesTheLoadButNoCommand(t *testing.T) {
	want := loadOf("http://shop.example/")
	want.Requests[0].Body, want.Table = []byte{0, 0xff}, [][]string{{"id"}, {"1"}}
	want.DescriptorSets = [][]byte{{0x0a, 0xff}}
	load := want
	load.TokenCommand = "gcloud auth print-identity-token"
	files, err := secretFiles("key", load)
	check(t, err)
	key, got, err := readSecret(mount(t, files))
	if key != "key" || !reflect.DeepEqual(got, want) || err != nil {
		t.Errorf("the shard reads %q and %+v (%v)", key, got, err)
	}
}

func TestSecretTooLarge(t *testing.T) {
	load := loadOf("http://shop.example/")
	load.Requests[0].Body = make([]byte, 1100_000)
	_, _ = rand.NewChaCha8([32]byte{}).Read(load.Requests[0].Body)
	_, err := secretFiles("key", load)
	wantError(t, err, "a Secret holds 1,048,576")
}

func TestShardRefusesAnOptionThatItLacks(t *testing.T) {
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	_, _ = w.Write([]byte(`{"requests":[],"http4":true}`))
	check(t, w.Close())
	_, _, err := readSecret(mount(t, map[string][]byte{keyFile: []byte("key"), loadFile: packed.Bytes()}))
	wantError(t, err, "same version")
}

func TestShardRefusesAnEmptyKey(t *testing.T) {
	files, err := secretFiles("", loadOf("http://shop.example/"))
	check(t, err)
	_, _, err = readSecret(mount(t, files))
	wantError(t, err, "does not hold a run's Secret")
}
