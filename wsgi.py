"""For a WSGI server of your own: `gunicorn -c python:webapp.gunicorn_config wsgi:app`."""

from models import logs
from models.db.schema import migrate
from webapp.app import create_app

logs.configure()
migrate()
app = application = create_app()
