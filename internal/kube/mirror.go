package kube

import (
	"context"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/watch"
	"k8s.io/client-go/gentype"
)

// mirror follows the objects that match a label selector. Unlike an informer,
// it reports when it is blind, which a run has to record.
type mirror[T object, L runtime.Object] struct {
	client   *gentype.ClientWithList[T, L]
	selector string
	// changed gets the objects by name, after every change. It must not keep the map.
	changed func(map[string]T)

	objects map[string]T
	version string
}

// list reads the objects afresh.
func (m *mirror[T, L]) list(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	list, err := m.client.List(ctx, metav1.ListOptions{LabelSelector: m.selector})
	if err != nil {
		return err
	}
	m.objects = map[string]T{}
	if err := meta.EachListItem(list, func(item runtime.Object) error {
		if o, ok := item.(T); ok {
			m.objects[o.GetName()] = o
		}
		return nil
	}); err != nil {
		return err
	}
	m.changed(m.objects)
	m.version, err = meta.NewAccessor().ResourceVersion(list)
	return err
}

// follow carries on from list until ctx ends. It calls blind once for each
// spell in which changes may be seen late or not at all.
func (m *mirror[T, L]) follow(ctx context.Context, blind func(error)) {
	failing := false
	for {
		began := time.Now()
		err := m.watch(ctx)
		select {
		case <-ctx.Done():
			return
		case <-time.After(time.Second - time.Since(began)):
		}
		// Watches end as a matter of course. Listing again catches up.
		if listErr := m.list(ctx); listErr != nil || apierrors.IsResourceExpired(err) || apierrors.IsGone(err) {
			err = listErr
		}
		if err != nil && !failing && ctx.Err() == nil {
			blind(err)
		}
		failing = err != nil
	}
}

func (m *mirror[T, L]) watch(ctx context.Context) error {
	changes, err := m.client.Watch(ctx, metav1.ListOptions{LabelSelector: m.selector, ResourceVersion: m.version})
	if err != nil {
		return err
	}
	defer changes.Stop()
	for change := range changes.ResultChan() {
		o, ok := change.Object.(T)
		switch {
		case !ok:
			return apierrors.FromObject(change.Object)
		case change.Type == watch.Deleted:
			delete(m.objects, o.GetName())
		default:
			m.objects[o.GetName()] = o
		}
		m.changed(m.objects)
	}
	return nil
}
