// Preloaded into each process of a wired cluster, to tell the harness two things that it cannot see from outside.
const { subscribe } = require('node:diagnostics_channel');
const { Server } = require('node:net');

// All callers have one loopback address. So a connection starts with its caller's name, which the switchboard takes off.
subscribe('net.client.socket', ({ socket }) => {
  socket.prependOnceListener('connect', () => socket.write(`${process.env.SWITCHBOARD_CALLER}\n`));
});

// The ready line comes only once the cluster has formed, which takes these ports. A server that closes at once is a probe.
const { listen } = Server.prototype;
Server.prototype.listen = function (...args) {
  const report = () => this.listening && process.stdout.write(`listening on ${this.address().port}\n`);
  this.once('listening', () => setImmediate(report));
  return listen.apply(this, args);
};
