# Build from the repository's root: docker build -f deploy/Dockerfile -t nabz .
FROM python:3.11-slim-bookworm

COPY . /src
RUN pip install --no-cache-dir --only-binary :all: /src && rm -r /src \
    && useradd --create-home nabz && install -d -o nabz /data

USER nabz
ENV NABZ_DATA_DIR=/data NUMBA_CACHE_DIR=/home/nabz/numba OPENBLAS_NUM_THREADS=1
VOLUME /data
EXPOSE 8000
CMD ["nabz", "serve", "--host", "0.0.0.0"]
