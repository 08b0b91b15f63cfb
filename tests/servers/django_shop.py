"""Django REST framework in front of a SQLite file, with each of its ways to page: django_shop.py FILE PORT"""

import sys
from wsgiref.simple_server import make_server

import django
from django.conf import settings

settings.configure(
    ALLOWED_HOSTS=["127.0.0.1"],
    DATABASES={"default": {"ENGINE": "django.db.backends.sqlite3", "NAME": sys.argv[1]}},
    INSTALLED_APPS=["django.contrib.auth", "django.contrib.contenttypes", "rest_framework", "rest_framework.authtoken"],
    REST_FRAMEWORK={
        "PAGE_SIZE": 10,
        "DEFAULT_AUTHENTICATION_CLASSES": ["rest_framework.authentication.TokenAuthentication"],
        "DEFAULT_PERMISSION_CLASSES": ["rest_framework.permissions.IsAuthenticated"],
    },
    PASSWORD_HASHERS=["django.contrib.auth.hashers.MD5PasswordHasher"],
    ROOT_URLCONF=__name__,
    SECRET_KEY="for tests",
)
django.setup()

from django.contrib.auth.models import User
from django.core.management import call_command
from django.core.wsgi import get_wsgi_application
from django.db import models
from django.urls import path as route
from rest_framework import pagination, routers, serializers, viewsets
from rest_framework.authtoken.models import Token
from rest_framework.authtoken.views import obtain_auth_token


class Order(models.Model):
    name = models.TextField()

    class Meta:
        app_label, db_table, ordering = "shop", "orders", ["id"]


class OrderSerializer(serializers.ModelSerializer):
    class Meta:
        model, fields = Order, "__all__"


class ById(pagination.CursorPagination):
    ordering = "id"


class Earlier(viewsets.ReadOnlyModelViewSet):
    serializer_class, pagination_class = OrderSerializer, pagination.PageNumberPagination

    def get_queryset(self):
        return Order.objects.filter(id__lt=self.kwargs["order"])


router = routers.SimpleRouter(trailing_slash=False)
for path, paging in [
    ("pages", pagination.PageNumberPagination),
    ("offsets", pagination.LimitOffsetPagination),
    ("cursors", ById),
]:
    view = {"queryset": Order.objects.all(), "serializer_class": OrderSerializer, "pagination_class": paging}
    router.register(path, type("Orders", (viewsets.ReadOnlyModelViewSet,), view), basename=path)
router.register(r"pages/(?P<order>[0-9]+)/earlier", Earlier, basename="earlier")
urlpatterns = [*router.urls, route("login", obtain_auth_token)]

call_command("migrate", verbosity=0)
Token.objects.create(user=User.objects.create_user("mirror", password="sesame"), key="abc123")
server = make_server("127.0.0.1", int(sys.argv[2]), get_wsgi_application())
print(f"running on http://127.0.0.1:{server.server_port}", file=sys.stderr, flush=True)
server.serve_forever()
