"""Everyday calls through hvac, against the server in VAULT_ADDR. Prints what they gave, as JSON."""

import base64
import json

import hvac
from hvac import exceptions


def refusal(call, **arguments):
    try:
        call(**arguments)
    except exceptions.VaultError as error:
        return type(error).__name__
    return None


client = hvac.Client()
seen = {"authenticated": client.is_authenticated(), "sealed": client.sys.is_sealed()}

client.sys.enable_secrets_engine("kv", path="py-v1")
v1 = client.secrets.kv.v1
v1.create_or_update_secret("app", {"ttl": "1h"}, mount_point="py-v1")
v1.create_or_update_secret("app", {"ttl": "2h"}, mount_point="py-v1")
seen["refresh"] = v1.read_secret("app", mount_point="py-v1")["lease_duration"]

client.sys.enable_secrets_engine("kv", path="py", options={"version": "2"})
v2 = client.secrets.kv.v2
db = {"path": "db/main", "mount_point": "py"}
latest = {**db, "raise_on_deleted_version": True}
v2.configure(max_versions=5, mount_point="py")
v2.create_or_update_secret(secret={"id": 2**63 - 1, "name": "café"}, cas=0, **db)
v2.patch(secret={"port": 5432}, **db)
seen["value"] = repr(sorted(v2.read_secret_version(**latest)["data"]["data"].items()))
seen["stale cas"] = refusal(v2.create_or_update_secret, secret={}, cas=1, **db)
seen["keys"] = v2.list_secrets("db", mount_point="py")["data"]["keys"]
v2.delete_latest_version_of_secret(**db)
seen["deleted"] = refusal(v2.read_secret_version, **latest)
v2.undelete_secret_versions(versions=[2], **db)
v2.destroy_secret_versions(versions=[1], **db)
v2.update_metadata(custom_metadata={"team": "shop"}, **db)
metadata = v2.read_secret_metadata(**db)["data"]
seen["destroyed"] = {number: state["destroyed"] for number, state in metadata["versions"].items()}

client.sys.create_or_update_policy("py", 'path "py/data/*" { capabilities = ["read"] }')
token = client.auth.token.create(policies=["py"])["auth"]["client_token"]
reader = hvac.Client(token=token).secrets.kv.v2
seen["labels"] = reader.read_secret_version(**latest)["data"]["metadata"]["custom_metadata"]
seen["reader writes"] = refusal(reader.create_or_update_secret, secret={}, **db)
client.auth.token.revoke(token)
seen["revoked"] = refusal(reader.read_secret_version, **latest)

client.sys.enable_secrets_engine("transit", path="py-transit")
transit = client.secrets.transit
key = {"name": "orders", "mount_point": "py-transit"}
transit.create_key(**key)
old = transit.encrypt_data(plaintext=base64.b64encode(b"card").decode(), **key)["data"]
transit.rotate_key(**key)
new = transit.rewrap_data(ciphertext=old["ciphertext"], **key)["data"]["ciphertext"]
plaintext = transit.decrypt_data(ciphertext=new, **key)["data"]["plaintext"]
seen["rewrapped"] = [new[:9], base64.b64decode(plaintext).decode()]

print(json.dumps(seen))
