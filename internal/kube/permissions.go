package kube

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"
	authorizationv1 "k8s.io/api/authorization/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
)

const rbacRemedy = "loadfit's deploy/rbac.yaml holds the least roles that a run needs"

// permission is for every object of the resource, unless it names one.
type permission struct{ verb, group, resource, name string }

// shardPermissions are checked before anything is created, so that a run never
// starts a Job that it could not reach or remove.
var shardPermissions = []permission{
	{verb: "create", group: "batch", resource: "jobs"},
	{verb: "patch", group: "batch", resource: "jobs"},
	{verb: "delete", group: "batch", resource: "jobs"},
	{verb: "create", resource: "secrets"},
	{verb: "list", resource: "pods"},
	{verb: "list", resource: "events"},
	{verb: "create", resource: "pods/portforward"},
}

func scalePermissions(deployment string) []permission {
	return []permission{{"get", "apps", "deployments", deployment}, {"patch", "apps", "deployments", deployment}}
}

// require returns an error that names every permission the user lacks.
func (c *cluster) require(ctx context.Context, action, namespace string, permissions []permission) error {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	missing := make([]string, len(permissions))
	var reviews errgroup.Group
	for i, p := range permissions {
		reviews.Go(func() error {
			resource, subresource, _ := strings.Cut(p.resource, "/")
			review, err := c.accessReviews().Create(ctx, &authorizationv1.SelfSubjectAccessReview{
				Spec: authorizationv1.SelfSubjectAccessReviewSpec{ResourceAttributes: &authorizationv1.ResourceAttributes{
					Namespace: namespace, Verb: p.verb, Group: p.group, Resource: resource, Subresource: subresource, Name: p.name,
				}},
			}, metav1.CreateOptions{})
			if err == nil && !review.Status.Allowed {
				missing[i] = p.verb + " " + p.resource
			}
			return err
		})
	}
	if err := reviews.Wait(); err != nil {
		return c.explain("checking your permissions", err)
	}
	if missing = slices.DeleteFunc(missing, func(s string) bool { return s == "" }); len(missing) > 0 {
		return fmt.Errorf("%s in namespace %s is forbidden: you may not %s; %s",
			action, namespace, strings.Join(missing, ", "), rbacRemedy)
	}
	return nil
}
