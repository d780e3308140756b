// Builds the prompt of a chat assistant from each user's own memory and a knowledge base that all share.
import { connect } from '@nearcast/client';

const db = connect(process.env.NEARCAST_URL ?? 'grpc://127.0.0.1:7420', {
  apiKey: process.env.NEARCAST_API_KEY,
});

await db.memory('cafe', '$shared').remember(['The almond cake contains nuts', 'The cafe closes at six']);
await db.memory('cafe', 'alice').remember({ text: 'Is allergic to nuts', category: 'health' });
await db.memory('cafe', 'bob').remember({ text: 'Loves any cake with nuts', category: 'taste' });

/** Returns what a model should know to answer the message, and then keeps the message for the next turn. */
async function contextFor(user: string, chat: string, message: string): Promise<string[]> {
  const memory = db.memory('cafe', user);
  const scope = `chat:${chat}`;
  const { memories } = await memory.recall(message, {
    k: 3,
    recent: 1,
    // This chat, and what holds in any.
    scopes: [scope, ''],
    includeShared: true,
    maxCharacters: 2000,
  });
  await memory.remember({ text: `Asked: ${message}`, kind: 'episode', scope, ttlSeconds: 86_400 });
  return memories.map(({ text }) => text);
}

const chat = crypto.randomUUID();
for (const [user, message] of [
  ['alice', 'Are there nuts in the cake?'],
  ['bob', 'Are there nuts in the cake?'],
  ['alice', 'When do you close?'],
] as const) {
  console.log(`${user}: ${(await contextFor(user, chat, message)).sort().join(' | ')}`);
}

await db.close();

// Prints:
// alice: Is allergic to nuts | The almond cake contains nuts
// bob: Loves any cake with nuts | The almond cake contains nuts
// alice: Asked: Are there nuts in the cake? | The cafe closes at six
