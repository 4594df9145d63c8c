"""A Django site behind its stock login view, sessions and CSRF check, with a GraphQL endpoint."""
import json
import os

import django
import graphql as gql
from django.conf import settings

LOGIN_PAGE = '<form method="post">{% csrf_token %}{{ form }}</form>'

settings.configure(
    SECRET_KEY="test", ALLOWED_HOSTS=["*"], ROOT_URLCONF=__name__, LOGIN_URL="/login", LOGIN_REDIRECT_URL="/cart",
    INSTALLED_APPS=["django.contrib.auth", "django.contrib.contenttypes"],
    MIDDLEWARE=[
        "django.middleware.gzip.GZipMiddleware",
        "django.contrib.sessions.middleware.SessionMiddleware",
        "django.middleware.csrf.CsrfViewMiddleware",
        "django.contrib.auth.middleware.AuthenticationMiddleware",
    ],
    SESSION_ENGINE="django.contrib.sessions.backends.signed_cookies",
    PASSWORD_HASHERS=["django.contrib.auth.hashers.MD5PasswordHasher"],  # the default takes 100 ms of CPU
    DATABASES={"default": {"ENGINE": "django.db.backends.sqlite3", "NAME": "shop.db"}},
    TEMPLATES=[{
        "BACKEND": "django.template.backends.django.DjangoTemplates",
        "OPTIONS": {"loaders": [("django.template.loaders.locmem.Loader", {"registration/login.html": LOGIN_PAGE})]},
    }],
)
django.setup()

from django.contrib.auth.decorators import login_required
from django.contrib.auth.models import User
from django.contrib.auth.views import LoginView
from django.core.management import call_command
from django.core.wsgi import get_wsgi_application
from django.http import JsonResponse
from django.urls import path
from django.views.decorators.csrf import csrf_exempt

call_command("migrate", verbosity=0)
User.objects.create_user("demo", password=os.environ["SHOP_PASSWORD"])


@login_required
def cart(request):
    if request.method == "POST":
        request.session["items"] = request.session.get("items", []) + [request.POST["item"]]
    return JsonResponse({"user": request.user.username, "items": request.session.get("items", [])})


def stock(_root, _info, item):
    if item % 5 == 0:
        raise RuntimeError("the warehouse is not answering. " * 10)  # long enough to be compressed
    return 3


STOCK = gql.GraphQLField(gql.GraphQLInt, {"item": gql.GraphQLArgument(gql.GraphQLInt)}, stock)
SCHEMA = gql.GraphQLSchema(gql.GraphQLObjectType("Query", {"stock": STOCK}))
execute = getattr(gql, "graphql_sync", gql.graphql)  # version 3, or version 2


@csrf_exempt
def graphql(request):
    result = execute(SCHEMA, json.loads(request.body)["query"])
    return JsonResponse(result.formatted if hasattr(result, "formatted") else result.to_dict())


urlpatterns = [path("login", LoginView.as_view()), path("cart", cart), path("graphql", graphql)]
app = get_wsgi_application()
