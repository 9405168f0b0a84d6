import { readFile } from 'node:fs/promises';
import { createServer } from 'node:http';
import { unescape as unescapeQuery } from 'node:querystring';

const FILES = new Map([
  ['/', ['index.html', 'text/html']],
  ['/style.css', ['style.css', 'text/css']],
  ['/page.js', ['page.js', 'text/javascript']],
  ['/draw.js', ['draw.js', 'text/javascript']],
  ['/controls.js', ['controls.js', 'text/javascript']],
]);

/**
 * Serves the page on loopback, and passes `POST /name?argument` to `commands[name]`.
 * Gives the function that sends a frame to all who watch.
 */
export function startServer(port, commands) {
  const viewers = new Set();
  const server = createServer(async (request, response) => {
    const [file, type] = FILES.get(request.url) ?? [];
    const [name, argument] = request.url.slice(1).split('?');
    if (request.method === 'POST' && Object.hasOwn(commands, name)) {
      // Any page in the player's browser can post here.
      const { origin, host } = request.headers;
      if (origin && origin !== `http://${host}`) return response.writeHead(403).end();
      response.writeHead((await commands[name](unescapeQuery(argument ?? ''))) ? 204 : 409).end();
    } else if (request.url === '/frames') {
      viewers.add(response.writeHead(200, { 'content-type': 'text/event-stream' }));
      response.on('close', () => viewers.delete(response));
    } else if (file) {
      response.writeHead(200, { 'content-type': `${type}; charset=utf-8` });
      response.end(await readFile(new URL(`public/${file}`, import.meta.url)));
    } else response.writeHead(404).end();
  });
  server.on('error', ({ message }) => {
    console.error(`${message}. Set PORT to a free port.`);
    process.exit(1);
  });
  server.listen(port, '127.0.0.1', () => console.log(`The arena is at http://127.0.0.1:${server.address().port}/`));
  return (frame) => {
    const message = `data: ${JSON.stringify(frame)}\n\n`;
    // A viewer that has fallen behind misses frames.
    for (const viewer of viewers) if (!viewer.writableNeedDrain) viewer.write(message);
  };
}
