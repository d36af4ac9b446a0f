asyncapi: 3.0.0
info:
  title: bumerank-streamer
  version: '1'
  description: Preferences in; tier lists and drift alerts out. Read with isolation.level=read_committed.
servers:
  default:
    host: localhost:9092
    protocol: kafka
channels:
  events:
    address: bumerank.events
    description: Named by the setting kafka.topics.events.
    messages:
      event:
        contentType: application/json
        payload:
          $ref: ./event.schema.json
        bindings:
          kafka:
            key:
              type: string
              description: The board. Needed only with kafka.sharding=by_key.
  updates:
    address: bumerank.updates
    description: Named by the setting kafka.topics.updates.
    messages:
      bucket_update:
        contentType: application/json
        payload:
          $ref: ./bucket_update.schema.json
        bindings:
          kafka:
            key:
              type: string
              description: The board.
      board_gone:
        contentType: application/json
        payload:
          $ref: ./board_gone.schema.json
        bindings:
          kafka:
            key:
              type: string
              description: The board.
  alerts:
    address: bumerank.alerts
    description: Named by the setting kafka.topics.alerts.
    messages:
      drift_alert:
        contentType: application/json
        payload:
          $ref: ./drift_alert.schema.json
        bindings:
          kafka:
            key:
              type: string
              description: The board.
  rejected:
    address: bumerank.rejected
    description: Named by the setting kafka.topics.rejected.
    messages:
      rejected_record:
        contentType: application/octet-stream
        description: The key and the value are the original bytes.
        headers:
          type: object
          properties:
            streamer.position:
              type: string
              description: Where the record stood, as topic:partition:offset.
            streamer.cause:
              type: string
              description: One word, fit for counting by.
            streamer.detail:
              type: string
              description: What is wrong, in a sentence.
            streamer.cut_from:
              type: string
              description: The original size, only if the value had to be cut to fit.
operations:
  receive_events:
    action: receive
    channel:
      $ref: '#/channels/events'
  send_updates:
    action: send
    channel:
      $ref: '#/channels/updates'
  send_alerts:
    action: send
    channel:
      $ref: '#/channels/alerts'
  send_rejected:
    action: send
    channel:
      $ref: '#/channels/rejected'
