export { bagOfWords, MockEndpoint, type Misdeed } from './mock-endpoint';
