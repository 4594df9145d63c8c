package main

import (
	"bytes"
	"crypto/sha256"
	"flag"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
)

const releasePlatforms = "linux/amd64,linux/arm64,darwin/amd64,darwin/arm64,windows/amd64"

// companions go into every archive, beside the binary.
var companions = []string{"LICENSE", "README.md", "docs", "deploy"}

func releaseCommand(args []string) error {
	flags := flag.NewFlagSet("release", flag.ContinueOnError)
	given := flags.String("version", "", "version to stamp (default: from git describe)")
	list := flags.String("platforms", releasePlatforms, "what to build for")
	folder := flags.String("out", "dist", "`folder` for the archives and checksums.txt")
	if err := parse(flags, args); err != nil {
		return err
	}
	platforms, err := parsePlatforms(*list)
	if err != nil {
		return err
	}
	version, err := chooseVersion(*given)
	if err != nil {
		return err
	}
	extras, err := readFiles(os.DirFS("."), companions)
	if err != nil {
		return err
	}
	if err := os.MkdirAll(*folder, 0o755); err != nil {
		return err
	}

	var checksums bytes.Buffer
	for _, p := range platforms {
		binary, err := compile(p, version)
		if err != nil {
			return err
		}
		archive, err := releaseArchive(p, version, binary, extras)
		if err != nil {
			return err
		}
		saved := filepath.Join(*folder, archive.name)
		if err := os.WriteFile(saved, archive.data, archive.mode); err != nil {
			return err
		}
		fmt.Println(saved)
		fmt.Fprintf(&checksums, "%x  %s\n", sha256.Sum256(archive.data), archive.name)
	}
	return os.WriteFile(filepath.Join(*folder, "checksums.txt"), checksums.Bytes(), 0o644)
}

// releaseArchive packs a binary and its companions into one folder, in the
// format that the platform opens unaided.
func releaseArchive(p platform, version string, binary []byte, extras []file) (file, error) {
	program, extension, write := "loadfit", ".tar.gz", writeTarGz
	if p.os == "windows" {
		program, extension, write = "loadfit.exe", ".zip", writeZip
	}
	top := fmt.Sprintf("loadfit_%s_%s_%s", version, p.os, p.arch)
	files := append([]file{{program, 0o755, binary}}, extras...)
	for i := range files {
		files[i].name = path.Join(top, files[i].name)
	}
	var archive bytes.Buffer
	err := write(&archive, files)
	return file{top + extension, 0o644, archive.Bytes()}, err
}

func readFiles(root fs.FS, names []string) ([]file, error) {
	var files []file
	for _, top := range names {
		err := fs.WalkDir(root, top, func(name string, entry fs.DirEntry, err error) error {
			if err != nil || entry.IsDir() {
				return err
			}
			data, err := fs.ReadFile(root, name)
			files = append(files, file{name, 0o644, data})
			return err
		})
		if err != nil {
			return nil, err
		}
	}
	return files, nil
}
