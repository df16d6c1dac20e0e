// Prints SQL that makes and fills the table, for PostgreSQL, MySQL or MariaDB. It encrypts through
// the sidecar at VAULT_ADDR, as the app would.
const ROWS = 3500;
const address = process.env.VAULT_ADDR ?? 'http://127.0.0.1:8200';

async function encrypt(texts) {
  const items = texts.map((text) => ({ plaintext: Buffer.from(text).toString('base64') }));
  const response = await fetch(`${address}/v1/transit/encrypt/personal`, {
    method: 'POST',
    body: JSON.stringify({ batch_input: items }),
  });
  const body = await response.json();
  if (!response.ok) throw new Error(`cannot encrypt: ${body.errors}`);
  return body.data.batch_results.map(({ ciphertext }) => ciphertext);
}

const ids = Array.from({ length: ROWS }, (_, index) => index + 1);
const birthdays = await encrypt(ids.map((id) => `${1950 + (id % 50)}-01-01`));
const emails = await encrypt(ids.map((id) => `user${id}@example.com`));
const rows = ids.map((id, index) => `(${id}, '${birthdays[index]}', '${emails[index]}')`);

console.log('CREATE TABLE people (id BIGINT PRIMARY KEY, birthday TEXT, email TEXT);');
console.log(`INSERT INTO people VALUES\n${rows.join(',\n')};`);
