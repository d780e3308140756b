import { createRoot } from 'react-dom/client';
import { Router } from 'wouter';
import { Entrance } from './app/entrance';
import { Shell } from './app/shell';
import './styles/base.css';
import './styles/layout.css';
import './styles/figures.css';

createRoot(document.getElementById('root')!).render(
  <Router base="/dashboard">
    <Entrance>
      <Shell />
    </Entrance>
  </Router>,
);
