# The service, PostgreSQL and the simulated reactor. Set DRTO_TOKEN and POSTGRES_PASSWORD first.
services:
  database:
    image: postgres:16
    environment:
      POSTGRES_USER: drto
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?choose a password for the database}
    volumes: ["database:/var/lib/postgresql/data"]
    healthcheck:
      test: ["CMD", "pg_isready", "--host", "127.0.0.1", "--username", "drto"]
      interval: 5s
    restart: unless-stopped

  plant:
    build: .
    command: ["plant", "/etc/drto/config/reactor.toml", "--host", "0.0.0.0", "--speed", "20",
              "--set", "plant.endpoint=opc.tcp://plant:4840"]
    healthcheck:
      test: ["CMD", "python", "-c", "import socket; socket.create_connection(('127.0.0.1', 4840), 4)"]
      interval: 5s
    init: true

  service:
    build: .
    command: ["serve", "/etc/drto/config/reactor.toml", "--host", "0.0.0.0", "--port", "8000",
              "--set", "plant.endpoint=opc.tcp://plant:4840"]
    environment:
      DRTO_DATABASE: postgresql://drto@database/drto
      PGPASSWORD: ${POSTGRES_PASSWORD}
      DRTO_TOKEN: ${DRTO_TOKEN:?choose an engineer's token}
    ports: ["127.0.0.1:8000:8000"]
    depends_on:
      database: { condition: service_healthy }
      plant: { condition: service_healthy }
    init: true
    restart: unless-stopped

volumes:
  database:
