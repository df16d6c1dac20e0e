ARG NODE_IMAGE=docker.io/library/node:24-slim

FROM ${NODE_IMAGE} AS dependencies
WORKDIR /app
COPY .npmrc package.json package-lock.json ./
RUN npm ci --ignore-scripts --omit=dev

FROM dependencies AS build
RUN npm ci --ignore-scripts
COPY . .
RUN npm run build && rm dist/.tsbuildinfo

FROM ${NODE_IMAGE}
LABEL org.opencontainers.image.title=Keyturn org.opencontainers.image.licenses=Apache-2.0
ENV NODE_ENV=production
COPY --from=dependencies /app /app
RUN ln -s /app/dist/cli/main.js /usr/local/bin/keyturn
COPY LICENSE /app/
COPY --from=build /app/dist /app/dist
# A number, so that the kubelet can check runAsNonRoot. Any other user works as well.
USER 65532:65532
ENTRYPOINT ["keyturn"]
