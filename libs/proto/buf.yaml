version: v2
modules:
  - path: proto
lint:
  use:
    - STANDARD
    - COMMENT_MESSAGE
    - COMMENT_RPC
    - COMMENT_SERVICE
    - COMMENT_ENUM
  ignore_only:
    # MuopDB's clients fix these names.
    ENUM_VALUE_PREFIX:
      - proto/muopdb
    ENUM_ZERO_VALUE_SUFFIX:
      - proto/muopdb
    PACKAGE_VERSION_SUFFIX:
      - proto/muopdb
    SERVICE_SUFFIX:
      - proto/muopdb
    # Create, Get and Update all answer with the backup, the collection, the key or the tenant itself.
    RPC_REQUEST_RESPONSE_UNIQUE:
      - proto/nearcast/v1/backup.proto
      - proto/nearcast/v1/collection.proto
      - proto/nearcast/v1/tenant.proto
    RPC_RESPONSE_STANDARD_NAME:
      - proto/nearcast/v1/backup.proto
      - proto/nearcast/v1/collection.proto
      - proto/nearcast/v1/keys.proto
      - proto/nearcast/v1/tenant.proto
