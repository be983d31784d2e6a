# DOMAIN=nabz.example.org POSTGRES_PASSWORD=<letters and digits> docker compose -f deploy/compose.yaml up
name: nabz

x-nabz: &nabz
  build: {context: .., dockerfile: deploy/Dockerfile}
  restart: unless-stopped
  environment:
    NABZ_DATABASE_URL: postgresql://postgres:${POSTGRES_PASSWORD:?}@postgres/nabz
    NABZ_BROKER_URL: redis://redis
    NABZ_PUBLIC_URL: https://${DOMAIN:?}
    NABZ_TRUSTED_PROXIES: "1"
    NABZ_SMTP_URL: ${NABZ_SMTP_URL:-}
  depends_on:
    postgres: {condition: service_healthy}
    redis: {condition: service_started}

services:
  web:
    <<: *nabz
    command: gunicorn -c python:webapp.gunicorn_config --bind 0.0.0.0:8000 wsgi:app
    deploy: {replicas: 2}
  live:
    <<: *nabz
    command: celery -A workers worker --pool solo -Q live
    deploy: {replicas: 2}
  bulk:
    <<: *nabz
    command: celery -A workers worker --pool solo -Q bulk
  chores:
    <<: *nabz
    command: celery -A workers worker --pool solo -Q chores
  scheduler:
    <<: *nabz
    command: celery -A workers beat --schedule /data/schedule
  postgres:
    image: postgres:18
    restart: unless-stopped
    environment: {POSTGRES_DB: nabz, POSTGRES_PASSWORD: "${POSTGRES_PASSWORD:?}"}
    volumes: ["postgres:/var/lib/postgresql"]
    healthcheck: {test: pg_isready -h 127.0.0.1, interval: 2s, retries: 30}
  redis:
    image: redis:7
    restart: unless-stopped
  proxy:
    image: nginx:stable
    restart: unless-stopped
    ports: ["443:443"]
    volumes: ["./nginx.conf:/etc/nginx/conf.d/default.conf:ro", "./tls:/etc/nabz/tls:ro"]
    depends_on: [web]

volumes:
  postgres:
